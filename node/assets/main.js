// Picks the data source, shows the view that the address names, and keeps it up to date.

import { h, patch } from "./dom.js";
import { count, printable, words } from "./format.js";
import { glyph } from "./glyphs.js";
import { JobView } from "./job/view.js";
import { liveSource, parseExactly, Unreachable } from "./live.js";
import { offlineSource } from "./offline.js";
import { emptyCard } from "./parts.js";
import { currentRoute, href, wholeNumber } from "./route.js";
import { blockPage, blocksPage } from "./views/blocks.js";
import { jobsPage } from "./views/jobs.js";
import { findMatches, searchPage } from "./views/search.js";
import { verdictBanner } from "./views/verdict.js";
import { accountPage, workersPage } from "./views/workers.js";

const POLL_MS = 300;
const RETRY_MS = 1000;

/** @type {Map<string, { page: Page, follows: boolean }>} Whether it is redrawn at each block. */
const PAGES = new Map([
  ["jobs", { page: jobsPage, follows: true }],
  ["blocks", { page: blocksPage, follows: true }],
  ["workers", { page: workersPage, follows: true }],
  ["block", { page: blockPage, follows: false }],
  ["account", { page: accountPage, follows: false }],
  ["search", { page: searchPage, follows: false }],
]);

const byId = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
const embedded = parseExactly(byId("report").textContent);
const dataSource = embedded ? offlineSource(embedded) : liveSource;

/** @type {{ view: View, key: string, shown: string } | null} */
let onScreen = null;
let wake = () => {};

/**
 * @param {Route} route
 * @returns {View}
 */
function openView({ name, id }) {
  const job = wholeNumber(id);
  if (name === "job" && job !== null) return new JobView(dataSource, job);
  const page = PAGES.get(name)?.page ?? (async () => emptyCard("No such page"));
  const element = h("div", { class: "page" });
  return {
    title: `${words(name)} ${id.slice(0, 8)}`.trim(),
    element,
    update: async (route, overview) => patch(element, await page(dataSource, route, overview)),
  };
}

/**
 * @param {Route} route
 * @param {string} key
 */
function switchView(route, key) {
  const view = openView(route);
  onScreen?.view.close?.();
  byId("view").replaceChildren(view.element);
  if (onScreen) byId("view").focus({ preventScroll: true });
  scrollTo(0, 0);
  document.title = `${view.title} · Proctor`;
  for (const link of document.querySelectorAll("[data-section]")) {
    const here = route.name.startsWith(link.getAttribute("data-section") ?? "");
    link.setAttribute("aria-current", String(here));
  }
  return { view, key, shown: "" };
}

/** @param {Overview} overview */
async function showRoute(overview) {
  const route = currentRoute();
  route.name ||= "jobs";
  // Another chain may answer after a restart, and nothing of the old one may stay on screen.
  const key = `${overview.genesis}/${route.name}/${route.id}`;
  if (onScreen?.key !== key) onScreen = switchView(route, key);
  const follows = PAGES.get(route.name)?.follows ?? true;
  const height = follows ? overview.height : Math.min(overview.height, Number(route.id) + 1);
  const shown = `${route.query}@${height}`;
  if (onScreen.shown === shown && route.name !== "job") return;
  await onScreen.view.update(route, overview);
  onScreen.shown = shown;
}

/**
 * @param {TaskState} tone
 * @param {string} label
 * @param {string | false} problem
 */
function showLink(tone, label, problem) {
  byId("link").style.setProperty("--tone", `var(--${tone})`);
  patch(byId("link"), label);
  const banner = h("div", { class: "banner", "--tone": `var(--${tone})` }, glyph(tone), problem);
  patch(byId("notice"), problem ? banner : embedded && verdictBanner(embedded));
}

async function refresh() {
  const overview = await dataSource.overview();
  await showRoute(overview);
  patch(byId("chain"), ["Chain ", h("code", {}, overview.genesis)]);
  if (embedded) showLink("waiting", "Audit report", false);
  else showLink("done", `Live · block ${count(overview.height)}`, false);
}

/** One refresh runs at a time, so a slow answer never overwrites a newer one. */
async function follow() {
  for (;;) {
    const woken = new Promise((resolve) => {
      wake = () => resolve(null);
    });
    let pauseMs = POLL_MS;
    try {
      await refresh();
    } catch (error) {
      pauseMs = RETRY_MS;
      if (error instanceof Unreachable) {
        showLink("timed_out", "Reconnecting", "The node does not answer. Trying again.");
      } else {
        showLink("failed", "Error", printable(String(error)));
        // The view may have taken in half of an answer, so it starts afresh.
        if (onScreen) onScreen.key = "";
      }
    }
    const timer = embedded || document.hidden ? undefined : setTimeout(wake, pauseMs);
    await woken;
    clearTimeout(timer);
  }
}

/** @param {string} text */
async function searchFor(text) {
  const matches = await dataSource
    .overview()
    .then((overview) => findMatches(dataSource, text, overview))
    .catch(() => []);
  location.hash = (matches.length === 1 && matches[0]?.address) || href("search", { q: text });
}

const queryBox = /** @type {HTMLInputElement} */ (byId("query"));
byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  searchFor(queryBox.value);
});
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === queryBox) return;
  event.preventDefault();
  queryBox.focus();
  queryBox.select();
});
addEventListener("hashchange", () => wake());
addEventListener("visibilitychange", () => wake());

const { verdict: audited, focus: focusJob } = dataSource.report ?? {};
const opening = audited?.violation?.height
  ? `block/${audited.violation.height}`
  : focusJob && `job/${focusJob}`;
if (opening && !location.hash) location.replace(href(opening));
follow();
