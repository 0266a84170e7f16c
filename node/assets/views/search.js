// Search by job number, block height, or the first digits of an address or a hash.

import { h } from "../dom.js";
import { count, printable } from "../format.js";
import { card, emptyCard, heading, table } from "../parts.js";
import { href, wholeNumber } from "../route.js";

/** @typedef {{ address: string, label: string, hash?: string }} Match */

/** @type {Page} */
export async function searchPage(source, route, overview) {
  const text = route.query.get("q") ?? "";
  const matches = await findMatches(source, text, overview);
  const rows = matches.map(({ address, label, hash }) => [
    h("a", { href: address }, label),
    h("code", {}, hash),
  ]);
  const advice = [
    "Try a job number, a block height, or 4 or more digits of an address or a hash.",
    !source.report && " An old block or transaction is found only by its whole hash.",
  ];
  return [
    heading("Search", h("code", {}, printable(text))),
    rows.length > 0
      ? card(null, table([["Match"], ["Hash or address", "wide"]], rows))
      : emptyCard("Nothing found", advice),
  ];
}

/**
 * @param {Source} source
 * @param {string} text
 * @param {Overview} overview
 */
export async function findMatches(source, text, overview) {
  const wanted = text.trim().toLowerCase();
  const [, kind, digits = ""] = /^(job|block)?[ #]*([\d,]+)$/.exec(wanted) ?? [];
  const number = wholeNumber(digits.replaceAll(",", ""));
  /** @type {Match[]} */
  const matches = [];
  if (number && kind !== "block" && number <= overview.jobs) {
    matches.push({ address: href(`job/${number}`), label: `Job ${number}` });
  }
  if (number && kind !== "job" && number <= overview.height) {
    matches.push({ address: href(`block/${number}`), label: `Block ${count(number)}` });
  }
  const [, prefix] = /^(?:0x)?([0-9a-f]{4,64})$/.exec(wanted) ?? [];
  if (prefix) {
    const workers = (await source.workers()).filter(({ address }) => address.startsWith(prefix));
    for (const { address: hash } of workers.slice(0, 50)) {
      matches.push(matchOf({ type: "account", hash, height: 0, job: null, task: null }));
    }
    matches.push(...(await source.search(prefix)).map(matchOf));
  }
  return [...new Map(matches.map((match) => [match.address, match])).values()];
}

/**
 * @param {Hit} hit
 * @returns {Match}
 */
function matchOf({ type, hash, height, job, task }) {
  const block = count(height);
  const [address, label] = {
    block: [href(`block/${height}`), `Block ${block}`],
    transaction: [href(`block/${height}`, { transaction: hash }), `Transaction in block ${block}`],
    account: [href(`account/${hash}`), `Account ${hash.slice(0, 8)}`],
    output: [
      href(`job/${job}`, { block: height, task }),
      `Output of job ${job}, task ${task}, declared in block ${block}`,
    ],
  }[type];
  return { address, label, hash };
}
