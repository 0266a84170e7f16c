// A task's ballot in the panel, as it stood in the shown block: its seal, votes and tickets.

import { h } from "../dom.js";
import { bits, count, plural } from "../format.js";
import { glyph } from "../glyphs.js";
import { accountLink, some } from "../parts.js";
import { blobLine } from "../views/blocks.js";
import { missingAt, weightOf } from "./ballot.js";

/** @import { Ballot, Poll, Support } from "./ballot.js" */
/** @import { Sight } from "./scene.js" */
/** @import { Attempt, Step, Task } from "./schedule.js" */
/** @import { Linker } from "./story.js" */

/** Of each kind: polls, outcomes, an outcome's voters, missing votes and ticket holders. */
const MOST_SHOWN = 40;

/** @type {Partial<Record<Step["type"], [TaskState, string]>>} */
const MISSING_PHRASES = {
  assigned: ["assigned", "has yet to answer"],
  overdue: ["timed_out", "is overdue, and may still answer"],
  timed_out: ["timed_out", "never answered"],
  overtaken: ["timed_out", "was overtaken by later votes"],
  moved: ["waiting", "had not started when its assignment went to a free worker"],
  cancelled: ["waiting", "had not answered when its assignment was taken back"],
  rejected: ["waiting", "sent a Reject of its input, which is no vote"],
  bounced: ["rejected", "sent a reply that failed the contract's check, which is no vote"],
};

/**
 * @param {Task} task
 * @param {Sight} sight
 * @param {Linker} link
 */
export function ballotStory({ ballot, outline, attempts }, sight, link) {
  // Its readers check a Fallible task, so only a claimed failure is put to a vote.
  if (!ballot || (outline.kind.type === "fallible" && ballot.polls[0].votes.length === 0)) {
    return null;
  }
  const { frame, schedule } = sight;
  const polls = ballot.polls.filter(({ claim }) => (claim?.frame ?? 0) <= frame);
  const barred = attempts.filter(({ steps }) =>
    steps.some((step) => step.type === "barred" && step.frame <= frame),
  );
  return h(
    "section",
    { class: "ballot", "aria-label": "Votes" },
    h("h3", {}, `Votes up to block ${count(schedule.frames[frame].height)}`),
    ballotList([
      sealLine(ballot, sight, link),
      barred.length > 0 &&
        ballotLine("dissent", [
          some(barred, ({ worker }) => accountLink(worker), MOST_SHOWN),
          barred.length > 1 ? " were" : " was",
          " barred from the job for voting against the seal.",
        ]),
    ]),
    polls.slice(-MOST_SHOWN).map((poll) => pollStory(ballot, poll, frame)),
    ticketStory(ballot, frame),
  );
}

/** @param {Child} lines */
function ballotList(lines) {
  return h("ul", { class: "lines" }, lines);
}

/**
 * @param {TaskState} state
 * @param {Child} text
 */
function ballotLine(state, text) {
  return h("li", {}, glyph(state), h("span", {}, text));
}

/**
 * @param {Ballot} ballot
 * @param {Sight} sight
 * @param {Linker} link
 */
function sealLine(ballot, { schedule, frame }, link) {
  const { seal } = ballot;
  if (!seal || seal.frame > frame) return ballotLine("waiting", "Not sealed.");
  const supports = ballot.supportAt(seal.poll, seal.frame);
  const { votes = [], lead = 0 } =
    supports.find((one) => one.outcome.key === seal.outcome.key) ?? {};
  const why =
    seal.by === "count"
      ? `${plural(votes.length, "worker")} backed it, and the bound on liars was ${count(seal.liars)}.`
      : `its tickets led by ${bits(lead)}, and it takes ${bits(schedule.bound?.lead ?? 0)}.`;
  const failed = seal.outcome.type === "failed";
  const block = schedule.frames[seal.frame].height;
  return ballotLine(failed ? "failed" : "done", [
    h("strong", {}, `${failed ? "Failure sealed" : "Sealed"} by ${seal.by}`),
    " in ",
    h("a", { href: link({ block }) }, `block ${count(block)}`),
    `: ${why}`,
    schedule.boundBroken && h("strong", {}, " That bound proved false, so the seal is void."),
  ]);
}

/**
 * @param {Ballot} ballot
 * @param {Poll} poll
 * @param {number} frame
 */
function pollStory(ballot, poll, frame) {
  const [supports, missing] = [ballot.supportAt(poll, frame), missingAt(poll, frame)];
  if (supports.length + missing.length === 0) return null;
  const title = poll.claim
    ? ["Claim of ", accountLink(poll.claim.attempt.worker)]
    : "What the task gives";
  return [
    h("h4", {}, title, poll.dropped <= frame && h("span", { class: "aside" }, "dropped")),
    ballotList([
      supports.slice(0, MOST_SHOWN).map((support) => supportLine(ballot, poll, support, frame)),
      supports.length > MOST_SHOWN &&
        ballotLine("waiting", `${plural(supports.length - MOST_SHOWN, "more outcome")}`),
      missing.slice(0, MOST_SHOWN).map((attempt) => missingLine(attempt, frame)),
      missing.length > MOST_SHOWN &&
        ballotLine("waiting", `${count(missing.length - MOST_SHOWN)} more have not voted`),
    ]),
  ];
}

/**
 * @param {Ballot} ballot
 * @param {Poll} poll
 * @param {Support} support
 * @param {number} frame
 */
function supportLine({ seal, tickets }, poll, { outcome, votes, lead }, frame) {
  const dropped = poll.dropped <= frame;
  const sealed = seal && seal.frame <= frame ? seal.outcome : null;
  /** @type {TaskState} */
  let state = "unsealed";
  if (dropped) state = outcome.type === "no" ? "rejected" : "rolled_back";
  else if (sealed?.key === outcome.key) state = outcome.type === "failed" ? "failed" : "done";
  else if (sealed) state = "dissent";
  const name = { done: poll.claim ? "yes on" : "for", failed: "for the failure", no: "no" };
  // Tickets outlast a dropped claim, so its lead would go on changing.
  const weighed = !dropped && tickets.some((ticket) => ticket.frame <= frame);
  const voter = (/** @type {{ attempt: Attempt }} */ { attempt }) => [
    accountLink(attempt.worker),
    attempt.overdue < Infinity && " (late)",
  ];
  return ballotLine(state, [
    h("strong", {}, plural(votes.length, "vote")),
    ` ${name[outcome.type]} `,
    some(outcome.blobs, blobLine, 4),
    weighed && `, lead ${bits(lead)}`,
    h("span", { class: "ids" }, some(votes, voter, MOST_SHOWN)),
  ]);
}

/**
 * @param {Attempt} attempt
 * @param {number} frame
 */
function missingLine({ worker, steps, closed }, frame) {
  const { type } = steps.findLast((step) => step.frame <= frame) ?? steps[0];
  const cutShort = closed <= frame && (type === "assigned" || type === "overdue");
  /** @type {[TaskState, string]} */
  const [state, phrase] = cutShort
    ? ["waiting", "had not answered when the job ended"]
    : (MISSING_PHRASES[type] ?? ["waiting", "has no vote"]);
  return ballotLine(state, [accountLink(worker), ` ${phrase}`]);
}

/**
 * @param {Ballot} ballot
 * @param {number} frame
 */
function ticketStory(ballot, frame) {
  const holders = [...ballot.ticketsAt(frame)];
  if (holders.length === 0) return null;
  const all = holders.flatMap(([, tickets]) => tickets);
  const weights = (/** @type {typeof all} */ tickets) =>
    `${plural(tickets.length, "ticket")}, ${bits(weightOf(tickets))}`;
  const items = holders
    .slice(0, MOST_SHOWN)
    .map(([worker, tickets]) => h("li", {}, accountLink(worker), " ", weights(tickets)));
  return [
    h("h4", {}, weights(all)),
    h(
      "ul",
      { class: "tickets" },
      items,
      holders.length > MOST_SHOWN &&
        h("li", {}, plural(holders.length - MOST_SHOWN, "more holder")),
    ),
  ];
}
