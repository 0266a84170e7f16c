// A lane for each worker, with a bar for each of its attempts, from the draw to the reply.

import { colour, darkScheme, freshCanvas, h, patch } from "../dom.js";
import { count } from "../format.js";
import { PAINT_ORDER, sprite } from "../glyphs.js";
import { accountLink } from "../parts.js";
import { outcomeOf } from "./schedule.js";

/** @import { Sight } from "./scene.js" */
/** @import { Attempt } from "./schedule.js" */
/** @typedef {{ attempt: Attempt, x: number, y: number, width: number, height: number }} Bar */

const LANES_AT_ONCE = 24;
const LANE_PX = 36;
const MOST_ROWS = 12;
const LANE_HELP = "Attempts of this worker. Left and right arrow keys step through them.";

export class Timeline {
  #open;
  /** @type {Sight | null} */
  #sight = null;
  /** @type {Map<string, { canvas: HTMLCanvasElement, tally: HTMLElement, bars: Bar[] }>} */
  #lanes = new Map();
  #mostLanes = LANES_AT_ONCE;
  #paintedFor = "";
  #list = h("div", { class: "lanes" });
  #axis = h("div", { class: "axis", "aria-hidden": "true" });
  #more = h("button", { type: "button" });

  element = h(
    "section",
    { class: "card timeline" },
    h("h2", {}, "Workers", h("span", { class: "aside" }, "Each bar runs from a draw to its reply")),
    this.#list,
    this.#axis,
    this.#more,
  );

  /** @param {(attempt: Attempt) => void} open */
  constructor(open) {
    this.#open = open;
    this.#more.addEventListener("click", () => {
      this.#mostLanes += LANES_AT_ONCE;
      if (this.#sight) this.show(this.#sight);
    });
  }

  /** @param {Sight} sight */
  show(sight) {
    this.#sight = sight;
    const { frames, workers } = sight.schedule;
    this.element.hidden = workers.size === 0;
    this.#list.style.setProperty("--now", String((sight.frame + 0.5) / frames.length));
    // The slider only moves a line over the lanes, so that it stays quick in a large job.
    const drawing = [frames.length, frames.at(-1)?.events.length, sight.selected?.id].join();
    const setting = [this.#list.clientWidth, darkScheme.matches, this.#mostLanes].join();
    if (this.#paintedFor === `${drawing} ${setting}`) return;
    this.#paintedFor = `${drawing} ${setting}`;
    const shown = [...workers].slice(0, this.#mostLanes);
    for (const [worker] of shown) if (!this.#lanes.has(worker)) this.#addLane(worker);
    for (const [worker, attempts] of shown) this.#paintLane(worker, attempts, sight);
    const marks = [0, 0.25, 0.5, 0.75, 1].map((share) => Math.round(share * (frames.length - 1)));
    const label = (/** @type {number} */ frame) =>
      h("span", { "--at": (frame + 0.5) / frames.length }, count(frames[frame].height));
    patch(this.#axis, ["Block", [...new Set(marks)].map(label)]);
    this.#more.hidden = shown.length === workers.size;
    patch(this.#more, `Show more (${count(workers.size - shown.length)} left)`);
  }

  /** @param {string} worker */
  #addLane(worker) {
    const canvas = h("canvas", { tabindex: 0, role: "application", "aria-label": LANE_HELP });
    const lane = { canvas, tally: h("span", { class: "tally" }), bars: /** @type {Bar[]} */ ([]) };
    let cursor = -1;
    canvas.addEventListener("click", ({ offsetX, offsetY }) => {
      const miss = (/** @type {Bar} */ { x, y, width, height }) =>
        Math.max(0, x - offsetX, offsetX - x - width, y - offsetY, offsetY - y - height);
      const nearest = lane.bars.reduce((best, bar) => (miss(bar) < miss(best) ? bar : best));
      cursor = lane.bars.indexOf(nearest);
      this.#open(nearest.attempt);
    });
    canvas.addEventListener("keydown", (event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!step || event.altKey || event.metaKey) return;
      event.preventDefault();
      cursor = Math.max(0, Math.min(lane.bars.length - 1, cursor + step));
      this.#open(lane.bars[cursor].attempt);
    });
    this.#lanes.set(worker, lane);
    this.#list.append(h("div", { class: "lane" }, accountLink(worker), canvas, lane.tally));
  }

  /**
   * @param {string} worker
   * @param {Attempt[]} attempts
   * @param {Sight} sight
   */
  #paintLane(worker, attempts, { schedule, selected }) {
    const lane = this.#lanes.get(worker);
    if (!lane) return;
    const { pen, width } = freshCanvas(lane.canvas);
    const outcomes = attempts.map(outcomeOf);
    lane.bars = barsOf(attempts, schedule.frames.length, width);
    for (const state of PAINT_ORDER) {
      const bars = lane.bars.filter((_, index) => outcomes[index] === state);
      if (bars.length > 0) paintBars(pen, bars, state);
    }
    pen.strokeStyle = colour("ink");
    pen.lineWidth = 1.5;
    for (const { attempt, x, y, width, height } of lane.bars) {
      if (attempt.task === selected) pen.strokeRect(x - 1, y - 1, width + 2, height + 2);
    }
    const rejected = outcomes.filter((outcome) => outcome === "rejected").length;
    const barred = schedule.bars.some(({ attempt }) => attempt.worker === worker);
    patch(lane.tally, [
      `${count(attempts.length)} drawn`,
      barred ? h("b", {}, "barred") : rejected > 0 && h("b", {}, `${count(rejected)} rejected`),
    ]);
  }
}

/**
 * Attempts that are open together are stacked. Past a dozen they overlap.
 * @param {Attempt[]} attempts
 * @param {number} frames
 * @param {number} widthPx
 * @returns {Bar[]}
 */
function barsOf(attempts, frames, widthPx) {
  /** @type {number[]} */
  const busyUntil = [];
  const rows = attempts.map(({ drawn, closed }, index) => {
    const free = busyUntil.findIndex((frame) => frame <= drawn);
    const row =
      free >= 0 ? free : busyUntil.length < MOST_ROWS ? busyUntil.length : index % MOST_ROWS;
    busyUntil[row] = closed;
    return row;
  });
  const rowPx = Math.min(12, (LANE_PX - 10) / busyUntil.length);
  const topPx = (LANE_PX - rowPx * busyUntil.length) / 2;
  const framePx = widthPx / frames;
  return attempts.map((attempt, index) => ({
    attempt,
    x: (attempt.drawn + 0.5) * framePx,
    y: topPx + rows[index] * rowPx,
    width: Math.max(2, (Math.min(attempt.closed, frames - 0.5) - attempt.drawn) * framePx - 2),
    height: rowPx > 4 ? rowPx - 1.5 : rowPx - 0.5,
  }));
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Bar[]} bars
 * @param {TaskState} state
 */
function paintBars(pen, bars, state) {
  pen.fillStyle = `color-mix(in srgb, ${colour(state)} 55%, ${colour("card")})`;
  for (const { x, y, width, height } of bars) {
    pen.beginPath();
    pen.roundRect(x, y, width, height, 2);
    pen.fill();
  }
  // A plain bar is a Done that stands. Every other outcome carries its sign.
  if (state === "done") return;
  const sidePx = bars[0].height > 4 ? 13 : 10;
  const picture = sprite(state, sidePx);
  for (const { x, y, width, height } of bars) {
    pen.drawImage(picture, x + width - sidePx + 2, y + (height - sidePx) / 2, sidePx, sidePx);
  }
}
