// The data source of the page that a node serves: JSON-RPC to the page's own origin.

const CALL_TIMEOUT_MS = 20_000;

/** The node did not answer. Any other error is an answer. */
export class Unreachable extends Error {}

/**
 * Parses JSON, keeping as text the integers that a double would round.
 * @param {string} text
 */
export function parseExactly(text) {
  return JSON.parse(text.replace(/([a-z]":)(\d{16,})/g, '$1"$2"'));
}

/**
 * @param {string} method
 * @param {...unknown} params
 */
async function call(method, ...params) {
  let reply;
  try {
    const response = await fetch(location.pathname, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }),
      signal: AbortSignal.timeout(CALL_TIMEOUT_MS),
    });
    reply = parseExactly(await response.text());
  } catch (cause) {
    throw new Unreachable("the node does not answer", { cause });
  }
  if (reply.error) throw new Error(reply.error.message);
  return reply.result;
}

/** @type {Source} */
export const liveSource = {
  report: null,
  overview: async () => {
    const { genesis, head, jobs_submitted } = await call("proctor_status");
    return { genesis, height: head.height, jobs: jobs_submitted };
  },
  jobs: (before) => call("explorer_jobs", before),
  job: async (job) => {
    const [row] = await call("explorer_jobs", job + 1, 1);
    return row?.summary.job === job ? row : null;
  },
  history: (job, from) => call("explorer_history", job, from),
  blocks: (before) => call("explorer_blocks", before),
  block: (height) => call("explorer_block", height),
  workers: () => call("proctor_workers"),
  search: (digits) => call("explorer_search", digits),
};
