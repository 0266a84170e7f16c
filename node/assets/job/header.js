// The top of a job's view: how it stands now, and its bytes on chain beside its bytes of data.

import { h } from "../dom.js";
import { bytes, count, duration, roughly, workloadName } from "../format.js";
import { accountLink, card, facts, heading, jobBadge } from "../parts.js";
import { promiseCard } from "./promise.js";

/** @import { Schedule } from "./schedule.js" */

/**
 * @param {JobRow} row
 * @param {Schedule} schedule
 */
export function jobHeader({ summary, log_bytes }, schedule) {
  const { policy, bound, endingReason, othersBytes, seals, bars, moves, overdue } = schedule;
  const { tally, source, target, ending } = summary;
  const line = [
    `${workloadName(summary.workload)} from `,
    accountLink(source),
    source !== target && [" for ", accountLink(target)],
    bound ? " · voted" : policy && ` · policy ${policy}`,
    ` · ${duration(summary.updated_ms - summary.submitted_ms)}`,
    ending?.type !== "finished" && endingReason && h("strong", {}, ` · Ended: ${endingReason}`),
  ];
  /** @type {[string, Child][]} */
  const setbacks = bound
    ? [
        ["Seals", count(seals.count + seals.lead)],
        ["Barred", count(bars.length)],
        ["Dropped claims", count(tally.rollbacks)],
        ["Overdue", count(overdue)],
      ]
    : [
        ["Rollbacks", count(tally.rollbacks)],
        ["Timeouts", count(tally.timeouts)],
      ];
  if (moves > 0) setbacks.push(["Moves", count(moves)]);
  const figures = facts("figures", [
    ["Tasks", [count(summary.finished), h("small", {}, ` of ${count(summary.tasks)}`)]],
    ["Draws", count(tally.assignments)],
    ["Rejects", count(tally.rejects + tally.output_rejects)],
    ...setbacks,
  ]);
  return [
    heading(`Job ${summary.job}`, line, jobBadge(summary)),
    promiseCard(summary.job, schedule),
    h(
      "div",
      { class: "split" },
      card(null, figures),
      card(null, scales(Math.max(0, log_bytes - othersBytes), Number(tally.data_bytes))),
    ),
  ];
}

/**
 * @param {number} chainBytes
 * @param {number} dataBytes
 */
function scales(chainBytes, dataBytes) {
  const most = Math.max(chainBytes, dataBytes, 1);
  const bar = (/** @type {string} */ label, /** @type {number} */ sizeBytes, note = "") => [
    h("span", {}, label),
    h("span", { class: "beam" }, h("i", { "--share": sizeBytes / most }), note),
    h("strong", {}, bytes(sizeBytes)),
  ];
  const ratio = dataBytes / Math.max(1, chainBytes);
  return h(
    "div",
    { class: "scales" },
    bar("On chain", chainBytes, ratio >= 5 ? `${roughly(Math.round(ratio))}× less` : ""),
    bar("Data declared", dataBytes),
  );
}
