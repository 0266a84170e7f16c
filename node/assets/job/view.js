// A job's view: loads its history, and keeps graph, slider, panel, timeline and address in step.

import { darkScheme, h, patch } from "../dom.js";
import { count, words } from "../format.js";
import { glyph, TASK_STATES } from "../glyphs.js";
import { emptyCard } from "../parts.js";
import { currentRoute, href, wholeNumber } from "../route.js";
import { blockStory } from "./block-story.js";
import { Graph } from "./graph.js";
import { jobHeader } from "./header.js";
import { Player } from "./player.js";
import { Schedule, stateAt } from "./schedule.js";
import { taskStory } from "./story.js";
import { Timeline } from "./timeline.js";

/** @import { Sight } from "./scene.js" */

/** Browsers limit how often a page may rewrite its address. */
const ADDRESS_DELAY_MS = 200;
/** The legend names these states only while a task is in them. */
const RARE_STATES = ["timed_out", "failed", "unsealed", "dissent"];
const RARE_STATES_IF_VOTED = ["timed_out", "failed", "rejected", "rolled_back"];

/** @implements {View} */
export class JobView {
  #source;
  #job;
  #schedule = new Schedule();
  /** @type {Cursor | null} */
  #cursor = null;
  #loadedHeight = -1;
  #running = true;
  /** @type {{ block: number | null, task: number | null }} No block means the newest. */
  #chosen = { block: null, task: null };
  /** @type {TaskState | null} */
  #only = null;
  #addressTimer = 0;
  #paintRequest = 0;
  #closing = new AbortController();
  #resizes = new ResizeObserver(() => this.#paintSoon());

  #header = h("div", { class: "page" });
  #legend = h("div", { class: "legend", role: "group", "aria-label": "Highlight a state" });
  #story = h("aside", { class: "card story", tabindex: 0, "aria-label": "Details" });
  #spoken = h("p", { class: "spoken", role: "status" });
  #graph = new Graph((task) => this.#choose({ task: task?.id ?? null }));
  #player = new Player((frame) =>
    this.#choose({ block: frame === null ? null : this.#schedule.frames[frame].height }),
  );
  #timeline = new Timeline(({ task, drawn, closed }) => {
    const { frames } = this.#schedule;
    this.#choose({ task: task.id, block: (frames[closed] ?? frames[drawn]).height });
  });
  #body = h(
    "div",
    { class: "page", hidden: "" },
    h(
      "div",
      { class: "split" },
      h(
        "section",
        { class: "card stage" },
        h("header", {}, this.#legend, this.#graph.tools),
        this.#graph.element,
        this.#player.element,
      ),
      this.#story,
    ),
    this.#timeline.element,
    this.#spoken,
  );
  element = h("div", { class: "page" }, this.#header, this.#body);

  /**
   * @param {Source} source
   * @param {number} job
   */
  constructor(source, job) {
    this.#source = source;
    this.#job = job;
    this.title = `Job ${job}`;
    const { signal } = this.#closing;
    this.#resizes.observe(this.#graph.element);
    darkScheme.addEventListener("change", () => this.#paintSoon(), { signal });
    addEventListener("hashchange", () => this.#readAddress(), { signal });
    this.#legend.addEventListener("click", ({ target }) => {
      const value = target instanceof Element && target.closest("button")?.value;
      this.#only = TASK_STATES.find((state) => state === value && state !== this.#only) ?? null;
      this.#paintSoon();
    });
    this.#readAddress();
  }

  /**
   * @param {Route} _
   * @param {Overview} overview
   */
  async update(_, { height }) {
    if (height === this.#loadedHeight || !this.#running) return;
    const row = await this.#source.job(this.#job);
    if (!row) return patch(this.#header, emptyCard(`There is no job ${this.#job} here`));
    if (!this.#cursor) patch(this.#header, [jobHeader(row, this.#schedule), emptyCard("Loading")]);
    for (let more = true; more; ) {
      if (!this.#isCurrent()) return;
      const page = await this.#source.history(this.#job, this.#cursor);
      if (!page) break;
      this.#schedule.read(page);
      ({ next: this.#cursor, more } = page);
    }
    this.#running = !row.summary.ending;
    this.#loadedHeight = height;
    const absent = this.#schedule.frames.length === 0;
    patch(this.#header, [
      jobHeader(row, this.#schedule),
      absent && emptyCard("No room for this job", `Make the report with --job ${this.#job}.`),
    ]);
    this.#paintSoon();
  }

  close() {
    this.#player.pause();
    this.#resizes.disconnect();
    this.#closing.abort();
    clearTimeout(this.#addressTimer);
    cancelAnimationFrame(this.#paintRequest);
  }

  #isCurrent() {
    const { name, id } = currentRoute();
    return name === "job" && wholeNumber(id) === this.#job;
  }

  #readAddress() {
    const { query } = currentRoute();
    clearTimeout(this.#addressTimer);
    this.#player.pause();
    if (!this.#isCurrent()) return;
    this.#chosen = { block: wholeNumber(query.get("block")), task: wholeNumber(query.get("task")) };
    this.#paintSoon();
  }

  /** @param {{ block?: number | null, task?: number | null }} change */
  #link = (change) => href(`job/${this.#job}`, { ...this.#chosen, ...change });

  /** @param {{ block?: number | null, task?: number | null }} change */
  #choose(change) {
    Object.assign(this.#chosen, change);
    clearTimeout(this.#addressTimer);
    const { hash } = location;
    // A link that was followed meanwhile has changed the address before its event arrives.
    const writeAddress = () =>
      location.hash === hash && history.replaceState(null, "", this.#link({}));
    this.#addressTimer = window.setTimeout(writeAddress, ADDRESS_DELAY_MS);
    this.#paint();
  }

  #paintSoon() {
    cancelAnimationFrame(this.#paintRequest);
    this.#paintRequest = requestAnimationFrame(() => this.#paint());
  }

  #paint() {
    const schedule = this.#schedule;
    if (schedule.frames.length === 0) return;
    this.#body.hidden = false;
    const frame = schedule.frameAt(this.#chosen.block ?? Infinity);
    const selected = schedule.tasks[this.#chosen.task ?? -1] ?? null;
    const states = schedule.tasks.map((task) => stateAt(task, frame));
    const sight = { schedule, frame, states, selected, only: this.#only };
    const link = this.#link;
    patch(this.#legend, legendButtons(sight));
    patch(this.#story, selected ? taskStory(selected, sight, link) : blockStory(sight, link));
    patch(this.#spoken, selected && `Task ${selected.id}: ${words(states[selected.id])}`);
    this.#player.show(schedule.frames, frame, this.#running && !this.#source.report);
    this.#graph.show(sight);
    this.#timeline.show(sight);
  }
}

/** @param {Sight} sight */
function legendButtons({ schedule, states, only }) {
  const rare = schedule.bound ? RARE_STATES_IF_VOTED : RARE_STATES;
  return TASK_STATES.map((state) => {
    const tasks = states.reduce((sum, other) => sum + Number(other === state), 0);
    if (tasks === 0 && state !== only && rare.includes(state)) return null;
    const attributes = { type: "button", value: state, "aria-pressed": String(state === only) };
    return h("button", attributes, glyph(state), words(state), h("b", {}, count(tasks)));
  });
}
