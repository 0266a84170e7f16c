// The panel beside the graph while no task is selected: what the shown block did.

import { h } from "../dom.js";
import { count, plural, words } from "../format.js";
import { glyph } from "../glyphs.js";
import { accountLink, blockLink, some } from "../parts.js";
import { MOST_LINES, taskLink } from "./story.js";

/** @import { Sight } from "./scene.js" */
/** @import { Attempt, Schedule, Task } from "./schedule.js" */
/** @import { Linker } from "./story.js" */

/**
 * @param {Sight} sight
 * @param {Linker} link
 */
export function blockStory({ schedule, frame }, link) {
  const { height, events } = schedule.frames[frame];
  const told = events.filter((event) => "attempt" in event || "task" in event);
  const groups = [...Map.groupBy(told, (event) => topicOf(event, schedule.tasks))];
  const lines = [
    ...events.flatMap((event) => jobLine(event, schedule) ?? []),
    ...claimLines(events),
    ...groups.flatMap(([topic, alike]) => {
      const first = alike.slice(0, MOST_LINES);
      if (topic === "barred") return first.flatMap((event) => barLine(event, link));
      if (topic !== "rejected") return [groupLine(topic, alike, link)];
      return first.flatMap((event) => rejectLine(event, schedule.tasks, link));
    }),
  ];
  const items = lines.map(({ state, text }) => h("li", {}, glyph(state), h("span", {}, text)));
  return [
    h("header", {}, h("h2", {}, "In ", blockLink(height))),
    h("ul", { class: "lines spaced" }, items),
    h("p", { class: "hint" }, "Select a task to see who was drawn for it, and what came of it."),
  ];
}

/** @typedef {{ state: TaskState, text: Child }} Line */
/** @typedef {JobEvent["type"] | Cast | `${"sealed" | "failed"}_by_${Majority}`} Topic */

/**
 * The events of one topic share a line.
 * @param {JobEvent} event
 * @param {Task[]} tasks
 * @returns {Topic}
 */
function topicOf(event, tasks) {
  if (event.type === "decided") return `${event.failed ? "failed" : "sealed"}_by_${event.by}`;
  if (event.type !== "done" && event.type !== "rejected") return event.type;
  return tasks[event.attempt.task].attempts[event.attempt.number].cast ?? event.type;
}

/**
 * @param {JobEvent} event
 * @param {Schedule} schedule
 * @returns {Line | null}
 */
function jobLine(event, { endingReason }) {
  switch (event.type) {
    case "submitted":
      return { state: "waiting", text: "The job was submitted." };
    case "draws_opened":
      return { state: "waiting", text: "The draws opened." };
    case "watched":
      return { state: "waiting", text: "The target asked to see every task's outputs." };
    case "bounded":
      return { state: "waiting", text: `The bound on liars was set to ${count(event.liars)}.` };
    case "pass_started":
      return { state: "waiting", text: `Pass ${event.pass} began: tasks now gain holders.` };
    case "pass_ended":
      return { state: "waiting", text: `Pass ${event.pass} ended.` };
    case "ended":
      return event.ending?.type === "finished"
        ? { state: "accepted", text: "The job finished." }
        : { state: "failed", text: `The job ended: ${endingReason}.` };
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

/**
 * @param {JobEvent} event
 * @param {Linker} link
 * @returns {Line[]}
 */
function barLine(event, link) {
  if (event.type !== "barred") return [];
  const task = taskLink(event.attempt.task, link);
  const text = [accountLink(event.worker), " was barred for voting against the seal of ", task];
  return [{ state: "dissent", text }];
}

/** @type {Partial<Record<Topic, [TaskState, string]>>} */
const GROUP_PHRASES = {
  assigned: ["assigned", "drawn"],
  done: ["done", "done"],
  sealed: ["done", "sealed"],
  accepted: ["accepted", "accepted by the target"],
  output_rejected: ["rejected", "rejected by the target"],
  bounced: ["rejected", "failed the contract's check"],
  rolled_back: ["rolled_back", "rolled back"],
  cancelled: ["waiting", "taken back from an assignee"],
  struck: ["rolled_back", "lost a member of the list"],
  timed_out: ["timed_out", "timed out"],
  overdue: ["timed_out", "had an attempt become overdue"],
  overtaken: ["timed_out", "had a slow attempt overtaken"],
  moved: ["assigned", "moved to a free worker"],
  ticket: ["assigned", "got tickets"],
  vote: ["unsealed", "got votes"],
  claim: ["unsealed", "got a claim"],
  yes: ["unsealed", "got a yes on the claim"],
  no: ["unsealed", "got a no on the claim"],
  holder: ["done", "gained a holder"],
  other: ["waiting", "got other outputs than the claimed or sealed ones"],
  claim_dropped: ["rolled_back", "had the claim dropped"],
  holders_wanted: ["waiting", "wanted more holders"],
  sealed_by_count: ["done", "sealed by count"],
  sealed_by_lead: ["done", "sealed by lead"],
  failed_by_count: ["failed", "had a failure sealed by count"],
  failed_by_lead: ["failed", "had a failure sealed by lead"],
};

/**
 * @param {Topic} topic
 * @param {JobEvent[]} alike The events of that topic.
 * @param {Linker} link
 * @returns {Line}
 */
function groupLine(topic, alike, link) {
  const [state, phrase] = GROUP_PHRASES[topic] ?? ["waiting", words(topic)];
  const ids = alike.flatMap((event) => {
    if ("attempt" in event) return [event.attempt.task];
    return "task" in event ? [event.task] : [];
  });
  const tasks = [...new Set(ids)].sort((a, b) => a - b);
  const links = some(tasks, (task) => taskLink(task, link, String(task)), 12);
  const text = [`${plural(tasks.length, "task")} ${phrase}`, h("span", { class: "ids" }, links)];
  return { state, text };
}
