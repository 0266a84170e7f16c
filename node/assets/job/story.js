// The panel beside the graph: the attempts of the selected task, or what the shown block did.

import { h } from "../dom.js";
import { count, plural, words } from "../format.js";
import { glyph } from "../glyphs.js";
import { accountLink, badge, blockLink, facts, some } from "../parts.js";
import { blobLine } from "../views/blocks.js";

/** @import { Sight } from "./scene.js" */
/** @import { Attempt, Step, Task } from "./schedule.js" */
/** @typedef {(change: { task?: number | null, block?: number }) => string} Linker */

const MOST_LINES = 60;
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
};

/**
 * @param {number} task
 * @param {Linker} link
 */
function taskLink(task, link, label = `task ${task}`) {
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
function attemptStory({ number, worker, position, steps }, { schedule, frame }, link) {
  const lines = steps.slice(0, MOST_LINES).map((step) => {
    const block = schedule.frames[step.frame].height;
    return h(
      "li",
      { class: step.frame > frame ? "later" : null },
      glyph(stepState(step)),
      h("span", {}, stepPhrase(step, link)),
      h("a", { class: "when", href: link({ block }) }, `block ${count(block)}`),
    );
  });
  const role = position > 0 && h("span", { class: "aside" }, `relay ${position}`);
  return h(
    "li",
    {},
    h("h4", {}, h("span", {}, `#${number}`), accountLink(worker), role),
    h("ul", { class: "lines" }, lines),
  );
}

/**
 * @param {Step} step
 * @returns {TaskState}
 */
function stepState({ type, event, setback }) {
  if (event.type === "done") return event.failed ? "failed" : "done";
  return type === "assigned" || type === "accepted" ? type : (setback ?? "waiting");
}

/**
 * @param {Step} step
 * @param {Linker} link
 * @returns {Child}
 */
function stepPhrase({ type, event, others }, link) {
  const who = some(others, ({ worker, task }) => [
    accountLink(worker),
    " on ",
    taskLink(task.id, link),
  ]);
  if (type === "blamed") return ["Rejected by ", who];
  if (type === "rejected") return ["Sent a Reject of ", others.length > 0 ? who : "its input"];
  if (event.type !== "done") return STEP_PHRASES[type] ?? words(type);
  const blobs = h("span", { class: "blobs" }, some(event.outputs, blobLine, 4));
  return [event.failed ? "Reported a failure" : "Done", blobs];
}

/**
 * @param {Sight} sight
 * @param {Linker} link
 */
export function blockStory({ schedule, frame }, link) {
  const { height, events } = schedule.frames[frame];
  const told = events.filter((event) => "attempt" in event || "task" in event);
  const groups = [...Map.groupBy(told, ({ type }) => type)];
  const lines = [
    ...events.flatMap((event) => jobLine(event) ?? []),
    ...claimLines(events),
    ...groups.flatMap(([type, alike]) =>
      type === "rejected"
        ? alike.slice(0, MOST_LINES).flatMap((event) => rejectLine(event, schedule.tasks, link))
        : [groupLine(alike, link)],
    ),
  ];
  const items = lines.map(({ state, text }) => h("li", {}, glyph(state), h("span", {}, text)));
  return [
    h("header", {}, h("h2", {}, "In ", blockLink(height))),
    h("ul", { class: "lines spaced" }, items),
    h("p", { class: "hint" }, "Select a task to see who was drawn for it, and what came of it."),
  ];
}

/** @typedef {{ state: TaskState, text: Child }} Line */

/**
 * @param {JobEvent} event
 * @returns {Line | null}
 */
function jobLine(event) {
  switch (event.type) {
    case "submitted":
      return { state: "waiting", text: "The job was submitted." };
    case "draws_opened":
      return { state: "waiting", text: "The draws opened." };
    case "pass_started":
      return { state: "waiting", text: `Pass ${event.pass} began: tasks now gain holders.` };
    case "pass_ended":
      return { state: "waiting", text: `Pass ${event.pass} ended.` };
    case "ended":
      return event.ending?.type === "finished"
        ? { state: "accepted", text: "The job finished." }
        : { state: "failed", text: "The job ended without a result." };
    default:
      return null;
  }
}

/**
 * @param {JobEvent[]} events
 * @returns {Line[]}
 */
function claimLines(events) {
  const phrases = {
    claimed: " claimed the job.",
    resumed: " came back into the draws.",
    withdrew: " withdrew.",
    lapsed: " dropped out of the draws after a miss.",
  };
  return Object.entries(phrases).flatMap(([type, phrase]) => {
    const workers = events.flatMap((event) =>
      event.type === type && "worker" in event ? [event.worker] : [],
    );
    return workers.length > 0
      ? [{ state: "waiting", text: [some(workers, accountLink), phrase] }]
      : [];
  });
}

/**
 * @param {JobEvent} event
 * @param {Task[]} tasks
 * @param {Linker} link
 * @returns {Line[]}
 */
function rejectLine(event, tasks, link) {
  if (event.type !== "rejected") return [];
  const { task, number } = event.attempt;
  const step = tasks[task].attempts[number].steps.find((step) => step.type === "rejected");
  const party = (/** @type {Attempt} */ { worker, task }) => [
    accountLink(worker),
    " on ",
    taskLink(task.id, link),
  ];
  const whom = step?.others.length ? some(step.others, party, 3) : "its input";
  return [{ state: "rejected", text: [party(tasks[task].attempts[number]), " rejected ", whom] }];
}

/** @type {Partial<Record<JobEvent["type"], [TaskState, string]>>} */
const GROUP_PHRASES = {
  assigned: ["assigned", "drawn"],
  done: ["done", "done"],
  sealed: ["done", "sealed"],
  accepted: ["accepted", "accepted by the target"],
  output_rejected: ["rejected", "rejected by the target"],
  bounced: ["rejected", "failed the contract's check"],
  rolled_back: ["rolled_back", "rolled back"],
  cancelled: ["waiting", "taken back from the assignee"],
  struck: ["rolled_back", "lost a member of the list"],
  timed_out: ["timed_out", "timed out"],
};

/**
 * @param {JobEvent[]} alike Events of one type.
 * @param {Linker} link
 * @returns {Line}
 */
function groupLine(alike, link) {
  const [state, phrase] = GROUP_PHRASES[alike[0].type] ?? ["waiting", words(alike[0].type)];
  const ids = alike.flatMap((event) => {
    if ("attempt" in event) return [event.attempt.task];
    return event.type === "sealed" ? [event.task] : [];
  });
  const tasks = [...new Set(ids)].sort((a, b) => a - b);
  const links = some(tasks, (task) => taskLink(task, link, String(task)), 12);
  const text = [`${plural(tasks.length, "task")} ${phrase}`, h("span", { class: "ids" }, links)];
  return { state, text };
}
