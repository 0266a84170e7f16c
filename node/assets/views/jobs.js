// The list of jobs, newest first.

import { h } from "../dom.js";
import { bytes, count, duration, plural, workloadName } from "../format.js";
import { card, emptyCard, heading, jobBadge, jobLink, pager, table } from "../parts.js";
import { href, wholeNumber } from "../route.js";

/** @type {Page} */
export async function jobsPage(source, route, overview) {
  const before = wholeNumber(route.query.get("before"));
  const rows = await source.jobs(before);
  const oldest = rows.at(-1)?.summary.job ?? 0;
  const example = h("code", {}, `proctor sort FILE --node ${location.origin}`);
  return [
    heading("Jobs", `${plural(overview.jobs, "job")} in ${plural(overview.height, "block")}`),
    rows.length > 0
      ? card(null, jobsTable(rows))
      : emptyCard("No jobs here", !source.report && ["Start one and watch it run: ", example]),
    pager([
      ["Newest", before !== null && href("jobs")],
      ["Older", oldest > 1 && href("jobs", { before: oldest })],
    ]),
  ];
}

/** @param {JobRow[]} rows */
export function jobsTable(rows) {
  return table(
    [
      ["Job"],
      ["State"],
      ["Tasks finished"],
      ["Draws", "number wide"],
      ["Rollbacks", "number wide"],
      ["On chain", "number wide"],
      ["Data", "number wide"],
      ["Time", "number wide"],
    ],
    rows.map(({ summary, log_bytes }, index) => [
      [
        h("strong", {}, jobLink(summary.job, `Job ${summary.job}`)),
        h("span", { class: "aside" }, workloadName(summary.workload)),
      ],
      jobBadge(summary),
      [
        h("span", { class: "meter", "--share": summary.finished / Math.max(1, summary.tasks) }),
        `${count(summary.finished)} of ${count(summary.tasks)}`,
      ],
      count(summary.tally.assignments),
      count(summary.tally.rollbacks),
      [rows.some((other) => sharesBlocks(rows[index], other)) && "≤ ", bytes(log_bytes)],
      bytes(summary.tally.data_bytes),
      duration(summary.updated_ms - summary.submitted_ms),
    ]),
  );
}

/**
 * Only a job's own view reads its history, and so tells its bytes from those of other jobs.
 * @param {JobRow} one
 * @param {JobRow} other
 */
function sharesBlocks(one, other) {
  const end = Math.min(one.last_height ?? Infinity, other.last_height ?? Infinity);
  return one !== other && Math.max(one.first_height, other.first_height) <= end;
}
