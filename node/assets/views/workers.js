// The workers with their credit, and one account.

import { h } from "../dom.js";
import { count, plural, printable } from "../format.js";
import { accountLink, badge, card, emptyCard, facts, heading, paged, table } from "../parts.js";
import { href, wholeNumber } from "../route.js";
import { jobsTable } from "./jobs.js";

/** @type {Record<string, string | undefined>} */
const TROUBLE_PHRASES = {
  unreachable: "others cannot reach it at the addresses that it advertises",
  failing: "tasks keep failing on its machine",
};

/** @param {WorkerStatus} worker */
function workerBadge({ registered, weight, live, queued, resting }) {
  if (weight === 0) return badge("rejected", "Not admitted");
  if (!registered) return badge("waiting", "Left");
  if (resting) return badge("failed", `Resting: ${printable(resting)}`);
  if (!live) return badge("timed_out", "Silent");
  return queued > 0 ? badge("assigned", "Working") : badge("done", "Ready");
}

/** @type {Page} */
export async function workersPage(source, route) {
  const workers = (await source.workers()).toSorted((a, b) => b.credit.tasks - a.credit.tasks);
  const most = Math.max(1, workers[0]?.credit.tasks ?? 0);
  const from = wholeNumber(route.query.get("from")) ?? 0;
  const { shown, links } = paged(workers, from, (from) => href("workers", { from }));
  const list = table(
    [
      ["Worker"],
      ["State"],
      ["Tasks credited"],
      ["Bars", "number wide"],
      ["Rejects received", "number wide"],
      ["Rejects given", "number wide"],
      ["Misses", "number wide"],
      ["Slots", "number wide"],
      ["Queued", "number wide"],
      ["Weight", "number wide"],
    ],
    shown.map((worker) => [
      accountLink(worker.address),
      workerBadge(worker),
      [
        h("span", { class: "meter", "--share": worker.credit.tasks / most }),
        count(worker.credit.tasks),
      ],
      count(worker.credit.barred),
      count(worker.credit.rejects_received),
      count(worker.credit.rejects_given),
      count(worker.credit.misses),
      worker.slots ?? "–",
      count(worker.queued),
      worker.weight,
    ]),
  );
  const caveat =
    "Credit counts work that stood in finished jobs. A Reject is a claim, not proof. " +
    "A bar is for a vote against a seal, and lasts for that job.";
  return [
    heading("Workers", `${plural(workers.length, "worker")}. ${caveat}`),
    workers.length > 0 ? card(null, list) : emptyCard("No worker has registered"),
    links,
  ];
}

/** @type {Page} */
export async function accountPage(source, { id: address }) {
  if (!/^[0-9a-f]{64}$/.test(address)) {
    return emptyCard("Not an address", "An address is 64 hexadecimal digits.");
  }
  const [workers, hits] = await Promise.all([source.workers(), source.search(address)]);
  const worker = workers.find((worker) => worker.address === address);
  const ids = new Set(hits.flatMap(({ type, job }) => (type === "account" && job ? [job] : [])));
  const jobs = [];
  for (const id of ids) jobs.push(await source.job(id));
  const rows = jobs.filter((row) => row !== null);
  return [
    heading(
      `${worker ? "Worker" : "Account"} ${address.slice(0, 8)}`,
      h("code", {}, address),
      worker && workerBadge(worker),
    ),
    worker && workerCards(worker),
    rows.length > 0 && card("Latest jobs that it took part in", jobsTable(rows)),
    !worker && rows.length === 0 && emptyCard("This account has no jobs and is not a worker"),
  ];
}

/** @param {WorkerStatus} worker */
function workerCards({ credit, queued, weight, endpoints, slots, resting }) {
  const figures = facts("figures", [
    ["Tasks credited", count(credit.tasks)],
    ["Bars", count(credit.barred)],
    ["Rejects received", count(credit.rejects_received)],
    ["Rejects given", count(credit.rejects_given)],
    ["Misses", count(credit.misses)],
    ["Slots", slots ?? "–"],
    ["Queued", count(queued)],
    ["Weight", weight],
  ]);
  const items = endpoints.map((endpoint) => h("li", {}, h("code", {}, printable(endpoint))));
  const trouble = resting && (TROUBLE_PHRASES[resting] ?? printable(resting));
  return [
    trouble && card("Why it rests", h("p", {}, `It says that ${trouble}.`)),
    card(null, figures),
    items.length > 0 && card("Where it says that it listens", h("ul", { class: "plain" }, items)),
  ];
}
