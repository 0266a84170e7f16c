// The panel beside the graph: the selected task, and each of its attempts.

import { h } from "../dom.js";
import { count, plural, words } from "../format.js";
import { glyph } from "../glyphs.js";
import { accountLink, badge, facts, some } from "../parts.js";
import { blobLine } from "../views/blocks.js";
import { ballotStory } from "./votes.js";

/** @import { Sight } from "./scene.js" */
/** @import { Attempt, Step, Task } from "./schedule.js" */
/** @typedef {(change: { task?: number | null, block?: number }) => string} Linker */

export const MOST_LINES = 60;
const MOST_ATTEMPTS = 300;

/** @type {Partial<Record<Step["type"], string>>} */
const STEP_PHRASES = {
  assigned: "Drawn",
  bounced: "Its Done failed the contract's check",
  timed_out: "Missed its deadline",
  cancelled: "Taken back",
  rolled_back: "Rolled back",
  struck: "Struck off the list",
  accepted: "Accepted by the target",
  output_rejected: "Rejected by the target",
  overdue: "Stayed open after its worker missed a deadline or a heartbeat",
  overtaken: "Overtaken by a later attempt",
  claim_dropped: "The claim was dropped",
  outvoted: "Outvoted",
  barred: "Barred from the job",
};

/** @type {Record<Cast, string>} */
const CAST_PHRASES = {
  vote: "Voted for",
  claim: "Claimed",
  yes: "Voted yes on",
  no: "Voted no on the claim",
  holder: "Done",
  other: "Done with other outputs",
};

/**
 * @param {number} task
 * @param {Linker} link
 */
export function taskLink(task, link, label = `task ${task}`) {
  return h("a", { href: link({ task }) }, label);
}

/**
 * @param {Task} task
 * @param {Sight} sight
 * @param {Linker} link
 */
export function taskStory(task, sight, link) {
  const { kind, step } = task.outline;
  const ids = (/** @type {Task[]} */ tasks) =>
    some(tasks, ({ id }) => taskLink(id, link, String(id)), 8);
  const close = h("a", { class: "close", href: link({ task: null }), "aria-label": "Close" }, "×");
  const shown = task.attempts.slice(-MOST_ATTEMPTS);
  const relays = kind.relays ? `, ${plural(kind.relays, "relay")}` : "";
  return [
    h("header", {}, h("h2", {}, `Task ${task.id}`), badge(sight.states[task.id]), close),
    facts("facts", [
      ["Kind", kind.type === "relay" ? "Relay" : `${words(kind.type)}, step ${step}${relays}`],
      ["Level", task.level],
      ["Reads", task.reads.length > 0 ? ids(task.reads) : "The source only"],
      ["Read by", task.readers.length > 0 ? ids(task.readers) : "The target"],
    ]),
    ballotStory(task, sight, link),
    h(
      "h3",
      {},
      plural(task.attempts.length, "attempt"),
      shown.length < task.attempts.length && `, the last ${shown.length} shown`,
    ),
    h(
      "ol",
      { class: "attempts" },
      shown.map((attempt) => attemptStory(attempt, sight, link)),
    ),
  ];
}

/**
 * @param {Attempt} attempt
 * @param {Sight} sight
 * @param {Linker} link
 */
function attemptStory(attempt, { schedule, frame }, link) {
  const { task, number, worker, position, steps } = attempt;
  const lines = steps.slice(0, MOST_LINES).map((step) => {
    const block = schedule.frames[step.frame].height;
    return h(
      "li",
      { class: step.frame > frame ? "later" : null },
      glyph(stepState(attempt, step)),
      h("span", {}, stepPhrase(attempt, step, link)),
      h("a", { class: "when", href: link({ block }) }, `block ${count(block)}`),
    );
  });
  const duty = task.ballot ? "checks a claim" : `relay ${position}`;
  const role = position > 0 && h("span", { class: "aside" }, duty);
  return h(
    "li",
    {},
    h("h4", {}, h("span", {}, `#${number}`), accountLink(worker), role),
    h("ul", { class: "lines" }, lines),
  );
}

/**
 * @param {Attempt} attempt
 * @param {Step} step
 * @returns {TaskState}
 */
function stepState({ cast }, { type, event, setback }) {
  if (setback) return setback;
  if ("failed" in event && event.failed) return "failed";
  if (type === "done" && cast && cast !== "holder")
    return cast === "other" ? "waiting" : "unsealed";
  if (type === "done" || type === "decided") return "done";
  return type === "assigned" || type === "accepted" ? type : "waiting";
}

/**
 * @param {Attempt} attempt
 * @param {Step} step
 * @param {Linker} link
 * @returns {Child}
 */
function stepPhrase({ task, cast, overdue }, { type, event, others }, link) {
  const who = some(others, ({ worker, task }) => [
    accountLink(worker),
    " on ",
    taskLink(task.id, link),
  ]);
  if (type === "blamed") return ["Rejected by ", who];
  if (type === "rejected" && cast) return CAST_PHRASES[cast];
  if (type === "timed_out" && overdue < Infinity) return "Never answered";
  if (event.type === "moved") return ["Moved to ", accountLink(event.to), " before it started"];
  if (event.type === "overdue" && !event.missed) {
    return "Slower than its peers, so others were asked too";
  }
  if (type === "decided" && event.type === type) return `Sealed by ${event.by}`;
  if (type === "rejected") return ["Sent a Reject of ", others.length > 0 ? who : "its input"];
  if (event.type !== "done") return STEP_PHRASES[type] ?? words(type);
  // A vote is for the task's own outputs or the report, whatever inputs the reply repeats.
  const own = cast
    ? event.outputs.slice(0, event.failed ? 1 : task.outline.kind.outputs)
    : event.outputs;
  const blobs = h("span", { class: "blobs" }, some(own, blobLine, 4));
  if (event.failed) return [cast ? "Voted for a failure" : "Reported a failure", blobs];
  return [CAST_PHRASES[cast ?? "holder"], blobs];
}
