// The list of blocks, and one block with its transactions decoded.

import { h } from "../dom.js";
import { bits, bytes, count, duration, percent, plural, printable, words } from "../format.js";
import {
  accountLink,
  badge,
  blockLink,
  card,
  digestLink,
  emptyCard,
  facts,
  heading,
  jobLink,
  paged,
  pager,
  some,
  table,
} from "../parts.js";
import { href, wholeNumber } from "../route.js";

/** @type {Page} */
export async function blocksPage(source, route) {
  const before = wholeNumber(route.query.get("before"));
  const rows = await source.blocks(before);
  const oldest = rows.at(-1)?.height ?? 0;
  const list = table(
    [
      ["Block"],
      ["Hash", "wide"],
      ["Chain time", "number wide"],
      ["Transactions", "number"],
      ["Draws", "number"],
      ["Size", "number"],
    ],
    rows.map((row) => [
      h("strong", {}, blockLink(row.height, count(row.height))),
      h("code", {}, row.hash.slice(0, 24)),
      duration(row.time_ms),
      count(row.transaction_count),
      count(row.assignment_count),
      bytes(row.size_bytes),
    ]),
  );
  return [
    heading("Blocks", "A block is made only when there is something to record."),
    rows.length > 0 ? card(null, list) : emptyCard("No blocks here"),
    pager([
      ["Newest", before !== null && href("blocks")],
      ["Older", oldest > 1 && href("blocks", { before: oldest })],
    ]),
  ];
}

/** @type {Page} */
export async function blockPage(source, route, overview) {
  const height = wholeNumber(route.id);
  const block = height === null ? null : await source.block(height);
  const violation = source.report?.verdict.violation;
  const faulty = violation?.height === height;
  if (!block) {
    const last = overview.height > 0 && ["The last one is ", blockLink(overview.height), "."];
    return emptyCard(faulty ? "This block cannot be read" : "No such block here", last);
  }
  const last = Math.max(overview.height, violation?.height ?? 0);
  return [
    heading(
      `Block ${count(block.height)}`,
      `At ${duration(block.time_ms)} of chain time · ${bytes(block.size_bytes)}`,
      [
        faulty && badge("rejected", `Breaks rule ${violation.rule}`),
        pager([
          ["Previous", block.height > 1 && href(`block/${block.height - 1}`)],
          ["Next", block.height < last && href(`block/${block.height + 1}`)],
        ]),
      ],
    ),
    card(null, blockFacts(block)),
    drawsCard(block, route),
    transactionsCard(block, route),
  ];
}

/** @param {Block} block */
function blockFacts(block) {
  return facts("facts", [
    ["Hash", h("code", {}, block.hash)],
    ["Parent", h("code", {}, block.parent)],
    ["Beacon", block.beacon ? h("code", {}, block.beacon) : "Not checked"],
    ["Events digest", h("code", {}, block.events_digest)],
    ["Proposer", block.proposer ? accountLink(block.proposer) : "No validator of this chain"],
  ]);
}

/**
 * @param {Block} block
 * @param {Route} route
 */
function drawsCard({ assignments, height }, { query }) {
  if (assignments.length === 0) return null;
  const address = (/** @type {number} */ draws) => href(`block/${height}`, { draws });
  const { shown, links } = paged(assignments, wholeNumber(query.get("draws")) ?? 0, address);
  const items = shown.map(({ attempt, worker }) =>
    h("li", {}, attemptLink(attempt, height), accountLink(worker)),
  );
  return card(plural(assignments.length, "draw"), h("ul", { class: "draws" }, items), links);
}

/**
 * @param {Block} block
 * @param {Route} route
 */
function transactionsCard({ transactions, height }, { query }) {
  const only = query.get("transaction");
  const chosen = transactions.filter(({ hash }) => only === null || hash === only);
  const lines = chosen.flatMap((transaction) =>
    transaction.operations.map((operation) => ({ transaction, operation })),
  );
  const address = (/** @type {number} */ from) =>
    href(`block/${height}`, { transaction: only, from });
  const { shown, links } = paged(lines, wholeNumber(query.get("from")) ?? 0, address);
  const items = shown.map(({ transaction, operation }, index) => [
    shown[index - 1]?.transaction !== transaction && transactionHead(transaction, height),
    operationLine(operation, height),
  ]);
  const all = pager([["All transactions of this block", only !== null && href(`block/${height}`)]]);
  return card(plural(chosen.length, "transaction"), items, links, all);
}

/**
 * @param {Transaction} transaction
 * @param {number} height
 */
function transactionHead({ hash, sender, size_bytes }, height) {
  const address = href(`block/${height}`, { transaction: hash });
  return h(
    "h3",
    { class: "transaction" },
    h("a", { class: "digest", href: address, title: hash }, hash.slice(0, 12)),
    " from ",
    accountLink(sender),
    h("span", { class: "aside" }, bytes(size_bytes)),
  );
}

/**
 * @param {Operation} operation
 * @param {number} height
 */
function operationLine({ type, refusal, ...fields }, height) {
  return h(
    "div",
    { class: "operation" },
    h("strong", {}, words(type)),
    h(
      "div",
      {},
      fieldList(fields, height),
      refusal && badge("rejected", `Refused: ${printable(refusal)}`),
    ),
  );
}

/**
 * @param {object} fields
 * @param {number} height
 */
function fieldList(fields, height) {
  /** @type {[string, Child][]} */
  const pairs = Object.entries(fields).map(([name, value]) => [
    name.replace(/_(ms|bytes|ppm)$/, "").replaceAll("_", " "),
    fieldValue(name, value, height),
  ]);
  return facts("fields", pairs);
}

/**
 * Shows any field, so that an operation which this page does not know is still decoded.
 * @param {string} name
 * @param {unknown} value
 * @param {number} height
 * @returns {Child}
 */
function fieldValue(name, value, height) {
  if (Array.isArray(value)) {
    return value.length > 0 ? some(value, (item) => fieldValue(name, item, height), 16) : "none";
  }
  if (name === "attempt") return attemptLink(/** @type {AttemptId} */ (value), height);
  if (name === "job") return jobLink(Number(value), String(value));
  if (name === "account" || name === "target") return accountLink(String(value));
  if (name.endsWith("_bytes")) return bytes(Number(value));
  if (name.endsWith("_ms")) return duration(Number(value));
  if (name.endsWith("_ppm")) return percent(Number(value));
  if (name === "lead") return bits(Number(value));
  if (typeof value === "string") return h("code", {}, printable(value));
  if (typeof value !== "object" || value === null) return String(value);
  return "digest" in value ? blobLine(/** @type {BlobName} */ (value)) : fieldList(value, height);
}

/** @param {BlobName} blob */
export function blobLine({ digest, size_bytes }) {
  return h("span", { class: "blob" }, digestLink(digest), " ", bytes(size_bytes));
}

/**
 * @param {AttemptId} attempt
 * @param {number} block
 */
function attemptLink({ job, task, number }, block) {
  const label = `job ${job} · task ${task} · #${number}`;
  return h("a", { href: href(`job/${job}`, { block, task }) }, label);
}
