// The slider and its buttons, which replay a job block by block.

import { colour, freshCanvas, h, icon, iconButton, patch } from "../dom.js";
import { count, duration } from "../format.js";
import { blockLink } from "../parts.js";

/** @import { Frame } from "./schedule.js" */

const PLAY = "M8 5.5v13l10.5-6.5z";
const PAUSE = "M8 6h1.5v12H8zm6.5 0H16v12h-1.5z";
/** A replay takes about this long, unless the job has so few blocks that it would crawl. */
const REPLAY_MS = 20_000;

export class Player {
  #seek;
  /** @type {Frame[]} */
  #frames = [];
  #frame = 0;
  #timer = 0;
  #slider = h("input", { type: "range", min: 0, "aria-label": "Block" });
  #activity = h("canvas", { "aria-hidden": "true" });
  #place = h("p", { class: "place" });
  #play = iconButton("Replay", PLAY, () => (this.#timer ? this.pause() : this.#start()));
  #setback = h("button", { type: "button" }, "Next setback");
  #latest = h("button", { type: "button" });

  element = h(
    "div",
    { class: "player" },
    h("div", { class: "track" }, this.#activity, this.#slider),
    h(
      "div",
      { class: "tools" },
      this.#play,
      iconButton("Previous block", "m14 7-5 5 5 5", () => this.#jump(this.#frame - 1)),
      iconButton("Next block", "m10 7 5 5-5 5", () => this.#jump(this.#frame + 1)),
    ),
    this.#place,
    h("div", { class: "tools" }, this.#setback, this.#latest),
  );

  /** @param {(frame: number | null) => void} seek Null follows the newest block. */
  constructor(seek) {
    this.#seek = seek;
    this.#play.className = "play";
    this.#slider.addEventListener("input", () => this.#jump(this.#slider.valueAsNumber));
    this.#latest.addEventListener("click", () => this.#jump(Infinity));
    this.#setback.addEventListener("click", () => {
      const marked = this.#frames.flatMap(({ setbacks }, index) => (setbacks > 0 ? [index] : []));
      this.#jump(marked.find((index) => index > this.#frame) ?? marked[0]);
    });
  }

  /**
   * @param {Frame[]} frames
   * @param {number} frame
   * @param {boolean} running
   */
  show(frames, frame, running) {
    this.#frames = frames;
    this.#frame = frame;
    const { height, timeMs } = frames[frame];
    this.#slider.max = String(frames.length - 1);
    this.#slider.value = String(frame);
    this.#slider.setAttribute("aria-valuetext", `Block ${height}`);
    this.#setback.disabled = !frames.some(({ setbacks }) => setbacks > 0);
    patch(this.#latest, running ? "Follow live" : "To the end");
    patch(this.#place, [
      h("strong", {}, blockLink(height, `Block ${count(height)}`)),
      h("span", { class: "aside" }, `${duration(timeMs - frames[0].timeMs)} into the job`),
    ]);
    this.#paintActivity();
  }

  pause() {
    clearTimeout(this.#timer);
    this.#timer = 0;
    this.#dress("Replay", PLAY);
  }

  /**
   * @param {string} label
   * @param {string} outline
   */
  #dress(label, outline) {
    this.#play.title = label;
    this.#play.setAttribute("aria-label", label);
    patch(this.#play, icon(outline));
  }

  /** @param {number} frame */
  #jump(frame) {
    this.pause();
    this.#seek(frame >= this.#frames.length - 1 ? null : Math.max(0, frame));
  }

  #start() {
    this.#dress("Pause", PAUSE);
    this.#advance(this.#frame >= this.#frames.length - 1 ? 0 : this.#frame + 1);
  }

  /** @param {number} frame */
  #advance(frame) {
    if (frame >= this.#frames.length - 1) return this.#jump(frame);
    const beatMs = Math.max(30, Math.min(400, REPLAY_MS / this.#frames.length));
    // A rollback is what people come to see, so it stays a little longer.
    const holdMs = this.#frames[frame].setbacks > 0 ? 3 * beatMs : beatMs;
    this.#timer = window.setTimeout(() => this.#advance(frame + 1), holdMs);
    this.#seek(frame);
  }

  /** A bar for the events of each block, and a diamond above those with a setback. */
  #paintActivity() {
    const { pen, width, height } = freshCanvas(this.#activity);
    const frames = this.#frames;
    const busiest = frames.reduce((most, { events }) => Math.max(most, events.length), 1);
    const stepPx = (width - 16) / Math.max(1, frames.length - 1);
    const barPx = Math.max(1, Math.min(10, stepPx - 2));
    for (const [index, { events, setbacks }] of frames.entries()) {
      const x = 8 + index * stepPx;
      const tallPx = 2 + (height - 12) * Math.sqrt(events.length / busiest);
      pen.fillStyle = colour(index <= this.#frame ? "waiting" : "line");
      pen.fillRect(x - barPx / 2, height - tallPx, barPx, tallPx);
      if (setbacks === 0) continue;
      pen.fillStyle = colour("rejected");
      pen.fill(new Path2D(`M${x} 0l3.5 3.5-3.5 3.5-3.5-3.5z`));
    }
  }
}
