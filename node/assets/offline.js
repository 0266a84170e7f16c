// The data source of an audit report: the same answers, from the data in the file.

const ROWS_PER_ANSWER = 50;

/**
 * @param {AuditReport} report Its jobs and blocks stand newest first.
 * @returns {Source}
 */
export function offlineSource(report) {
  const { genesis, blocks, jobs } = report.verdict;
  const find = (/** @type {number} */ job) =>
    report.jobs.find(({ row }) => row.summary.job === job);
  return {
    report,
    overview: async () => ({ genesis: genesis ?? "unknown", height: blocks, jobs }),
    jobs: async (before) =>
      report.jobs
        .map(({ row }) => row)
        .filter((row) => row.summary.job < (before ?? Infinity))
        .slice(0, ROWS_PER_ANSWER),
    job: async (job) => find(job)?.row ?? null,
    history: async (job, from) => {
      const pages = find(job)?.pages ?? [];
      return pages[pages.findIndex(({ next }) => next === from) + 1] ?? null;
    },
    blocks: async (before) =>
      report.blocks.filter(({ height }) => height < (before ?? Infinity)).slice(0, ROWS_PER_ANSWER),
    block: async (height) => report.blocks.find((block) => block.height === height) ?? null,
    workers: async () => report.workers,
    search: async (digits) => searchReport(report, digits),
  };
}

/**
 * @param {AuditReport} report
 * @param {string} digits
 */
function searchReport(report, digits) {
  /** @type {Hit[]} */
  const hits = [];
  for (const hit of everyName(report)) {
    if (hit.hash.startsWith(digits) && hits.push(hit) === ROWS_PER_ANSWER) break;
  }
  return hits;
}

/**
 * @param {AuditReport} report
 * @returns {Generator<Hit>}
 */
function* everyName(report) {
  const nowhere = { job: null, task: null };
  for (const { height, hash, transactions } of report.blocks) {
    yield { type: "block", hash, height, ...nowhere };
    for (const { hash } of transactions) yield { type: "transaction", hash, height, ...nowhere };
  }
  for (const { row, pages } of report.jobs) {
    const { job, source, target } = row.summary;
    for (const hash of new Set([source, target])) {
      yield { type: "account", hash, height: row.first_height, job, task: null };
    }
    for (const entry of pages.flatMap(({ entries }) => entries)) {
      if (entry.type === "block") yield* namesInEvents(job, entry);
    }
  }
}

/**
 * @param {number} job
 * @param {{ height: number, events: JobEvent[] }} block
 * @returns {Generator<Hit>}
 */
function* namesInEvents(job, { height, events }) {
  for (const event of events) {
    if (event.type === "claimed")
      yield { type: "account", hash: event.worker, height, job, task: null };
    if (event.type !== "done") continue;
    for (const { digest } of event.outputs) {
      yield { type: "output", hash: digest, height, job, task: event.attempt.task };
    }
  }
}
