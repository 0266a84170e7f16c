// The pieces that several views are made of.

import { h } from "./dom.js";
import { count, words } from "./format.js";
import { glyph } from "./glyphs.js";
import { href } from "./route.js";

const ROWS_PER_PAGE = 100;

/** @param {string} address */
export function accountLink(address) {
  const hue = Number.parseInt(address.slice(0, 4), 16) % 360;
  const attributes = { class: "account", href: href(`account/${address}`), title: address };
  return h("a", { ...attributes, "--hue": hue }, address.slice(0, 8));
}

/** @param {string} digest */
export function digestLink(digest) {
  const attributes = { class: "digest", href: href("search", { q: digest }), title: digest };
  return h("a", attributes, digest.slice(0, 12));
}

/** @param {number} height */
export function blockLink(height, label = `block ${count(height)}`) {
  return h("a", { href: href(`block/${height}`) }, label);
}

/** @param {number} job */
export function jobLink(job, label = `job ${job}`) {
  return h("a", { href: href(`job/${job}`) }, label);
}

/**
 * @param {TaskState} state
 * @param {string} label
 */
export function badge(state, label = words(state)) {
  return h("span", { class: "badge", "--tone": `var(--${state})` }, glyph(state), label);
}

/** @param {Summary} summary */
export function jobBadge({ ending }) {
  if (!ending) return badge("assigned", "Running");
  if (ending.type === "finished") return badge("done", "Finished");
  return ending.type === "cancelled" ? badge("waiting", "Cancelled") : badge("failed", "Failed");
}

/**
 * @param {Child} title
 * @param {Child} line
 * @param {Child} beside
 */
export function heading(title, line, beside = null) {
  return h("header", { class: "heading" }, h("h1", {}, title), beside, h("p", {}, line));
}

/**
 * @param {Child} title
 * @param {...Child} content
 */
export function card(title, ...content) {
  return h("section", { class: "card" }, title && h("h2", {}, title), content);
}

/**
 * @param {string} title
 * @param {...Child} advice
 */
export function emptyCard(title, ...advice) {
  return h("section", { class: "card empty" }, h("h2", {}, title), h("p", {}, advice));
}

/**
 * @param {[name: string, classes?: string][]} columns Class `number` aligns a column to the
 *   right, and class `wide` hides it on a phone.
 * @param {Child[][]} rows
 */
export function table(columns, rows) {
  const classes = (/** @type {number} */ index) => ({ class: columns[index]?.[1] ?? null });
  const head = columns.map(([name], index) => h("th", { scope: "col", ...classes(index) }, name));
  const body = rows.map((row) =>
    h(
      "tr",
      {},
      row.map((cell, index) => h("td", classes(index), cell)),
    ),
  );
  return h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, body));
}

/**
 * @param {string} style
 * @param {[name: string, value: Child][]} pairs
 */
export function facts(style, pairs) {
  const items = pairs.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value)));
  return h("dl", { class: style }, items);
}

/** @param {[label: string, address: string | false][]} links */
export function pager(links) {
  const shown = links.flatMap(([label, address]) =>
    address ? [h("a", { class: "button", href: address }, label)] : [],
  );
  return shown.length > 0 && h("nav", { class: "pager", "aria-label": "Pages" }, shown);
}

/**
 * One page of a long list, and links to its neighbours.
 * @template Item
 * @param {Item[]} items
 * @param {number} from
 * @param {(from: number) => string} address
 */
export function paged(items, from, address) {
  const end = from + ROWS_PER_PAGE;
  const links = pager([
    ["Previous", from > 0 && address(Math.max(0, from - ROWS_PER_PAGE))],
    [`Next (${count(items.length - end)} more)`, end < items.length && address(end)],
  ]);
  return { shown: items.slice(from, end), links };
}

/**
 * The first few of a list, with commas, and how many are left out.
 * @template Item
 * @param {Item[]} items
 * @param {(item: Item) => Child} show
 * @returns {Child}
 */
export function some(items, show, most = 6) {
  const shown = items.slice(0, most).map((item, index) => [index > 0 && ", ", show(item)]);
  return [shown, items.length > most && ` and ${count(items.length - most)} more`];
}
