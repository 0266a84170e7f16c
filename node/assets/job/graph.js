// The graph's canvas, and how the pointer and the keyboard move over it.

import { freshCanvas, h, iconButton } from "../dom.js";
import { words } from "../format.js";
import { layOut } from "./layout.js";
import { paintScene } from "./scene.js";

/** @import { Layout } from "./layout.js" */
/** @import { Point, Sight } from "./scene.js" */
/** @import { Task } from "./schedule.js" */

const MARGIN_PX = 20;
const CLOSEST_PITCH_PX = 72;
const GRAPH_HELP = "Task graph. Arrow keys select a task, plus and minus zoom, Escape deselects.";

export class Graph {
  #canvas = h("canvas", { tabindex: 0, role: "application", "aria-label": GRAPH_HELP });
  #select;
  /** @type {Sight | null} */
  #sight = null;
  /** @type {Layout} */
  #layout = { pitchPx: 1, places: [], levels: [] };
  /** @type {Point[]} */
  #points = [];
  #laidOutFor = "";
  #upright = false;
  #zoom = 1;
  #pan = { x: 0, y: 0 };

  tools = h(
    "div",
    { class: "tools" },
    iconButton("Zoom out", "M6 12h12", () => this.#zoomBy(1 / 1.6)),
    iconButton("Zoom in", "M6 12h12M12 6v12", () => this.#zoomBy(1.6)),
    iconButton("Fit the graph", "M5 9V5h4m6 0h4v4m0 6v4h-4m-6 0H5v-4", () => this.#zoomBy(0)),
  );
  element = h("div", { class: "graph" }, this.#canvas);

  /** @param {(task: Task | null) => void} select */
  constructor(select) {
    this.#select = select;
    this.#canvas.addEventListener("keydown", (event) => this.#press(event));
    this.#canvas.addEventListener("wheel", (event) => {
      // A pinch on a touchpad arrives as a wheel with Ctrl. A plain wheel scrolls the page.
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      const factor = Math.exp(-Math.max(-40, Math.min(40, event.deltaY)) / 100);
      this.#zoomBy(factor, { x: event.offsetX, y: event.offsetY });
    });
    this.#followPointer();
  }

  /** @param {Sight} sight */
  show(sight) {
    const moved = sight.selected !== this.#sight?.selected;
    this.#sight = sight;
    const { tasks } = sight.schedule;
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    if (this.#laidOutFor !== `${width} ${height} ${tasks.length}`) {
      this.#laidOutFor = `${width} ${height} ${tasks.length}`;
      this.#upright = height > width;
      const sides = [width, height].map((px) => Math.max(40, px - 2 * MARGIN_PX));
      this.#layout = layOut(tasks, Math.max(...sides), Math.min(...sides));
    }
    const point = moved && sight.selected && this.#points[sight.selected.id];
    if (point && !point.visible) this.#panBy(width / 2 - point.x, height / 2 - point.y);
    else this.#paint();
  }

  #paint() {
    if (!this.#sight) return;
    const { pen, width, height } = freshCanvas(this.#canvas);
    const [zoom, pan, upright] = [this.#zoom, this.#pan, this.#upright];
    pan.x = Math.min(0, Math.max(pan.x, width * (1 - zoom)));
    pan.y = Math.min(0, Math.max(pan.y, height * (1 - zoom)));
    const pitchPx = this.#layout.pitchPx * zoom;
    this.#points = this.#layout.places.map(({ along, across, band }) => {
      const x = ((upright ? across : along) + MARGIN_PX) * zoom + pan.x;
      const y = ((upright ? along : across) + MARGIN_PX) * zoom + pan.y;
      return { x, y, band, visible: x > 0 && x < width && y > 0 && y < height };
    });
    const sizePx = Math.min(pitchPx * 0.86, 10 + pitchPx * 0.42);
    this.#canvas.classList.toggle("zoomed", zoom > 1);
    paintScene({ pen, points: this.#points, sizePx, upright }, this.#sight);
  }

  /**
   * @param {number} dx
   * @param {number} dy
   */
  #panBy(dx, dy) {
    this.#pan = { x: this.#pan.x + dx, y: this.#pan.y + dy };
    this.#paint();
  }

  /**
   * @param {number} factor
   * @param {{ x: number, y: number }} [around] By default the selected task, or the middle.
   */
  #zoomBy(factor, around) {
    const middle = { x: this.#canvas.clientWidth / 2, y: this.#canvas.clientHeight / 2 };
    const selected = this.#points[this.#sight?.selected?.id ?? -1];
    const { x, y } = around ?? (selected?.visible ? selected : middle);
    const closest = CLOSEST_PITCH_PX / this.#layout.pitchPx;
    const zoom = Math.max(1, Math.min(this.#zoom * factor, closest));
    const growth = zoom / this.#zoom - 1;
    this.#zoom = zoom;
    this.#panBy((this.#pan.x - x) * growth, (this.#pan.y - y) * growth);
  }

  #followPointer() {
    const canvas = this.#canvas;
    /** @type {{ x: number, y: number, travelPx: number } | null} */
    let grip = null;
    canvas.addEventListener("pointerdown", (event) => {
      grip = { x: event.clientX, y: event.clientY, travelPx: 0 };
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!grip) return this.#hover(this.#taskAt(event));
      const [dx, dy] = [event.clientX - grip.x, event.clientY - grip.y];
      grip = { x: event.clientX, y: event.clientY, travelPx: grip.travelPx + Math.hypot(dx, dy) };
      if (this.#zoom > 1) this.#panBy(dx, dy);
    });
    canvas.addEventListener("pointerup", (event) => {
      if (grip && grip.travelPx < 6) this.#select(this.#taskAt(event));
    });
    canvas.addEventListener("lostpointercapture", () => {
      grip = null;
    });
  }

  /** @param {Task | null} task */
  #hover(task) {
    const state = task && this.#sight?.states[task.id];
    this.#canvas.title = task && state ? `Task ${task.id} · ${words(state)}` : "";
    this.#canvas.classList.toggle("pointing", task !== null);
  }

  /** @param {PointerEvent} event */
  #taskAt({ offsetX, offsetY }) {
    let nearest = -1;
    let leastPx = Math.max(14, (this.#layout.pitchPx * this.#zoom) / 2);
    for (const [id, { x, y }] of this.#points.entries()) {
      const distancePx = Math.hypot(x - offsetX, y - offsetY);
      if (distancePx < leastPx) [nearest, leastPx] = [id, distancePx];
    }
    return this.#sight?.schedule.tasks[nearest] ?? null;
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const [across, along] = this.#upright ? [0, 1] : [1, 0];
    const action = {
      ArrowRight: () => this.#step(across, along),
      ArrowLeft: () => this.#step(-across, -along),
      ArrowDown: () => this.#step(along, across),
      ArrowUp: () => this.#step(-along, -across),
      Escape: () => this.#select(null),
      "+": () => this.#zoomBy(1.6),
      "=": () => this.#zoomBy(1.6),
      "-": () => this.#zoomBy(1 / 1.6),
      0: () => this.#zoomBy(0),
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  }

  /**
   * Moves the selection by whole levels, or by places within its level.
   * @param {number} byLevels
   * @param {number} byPlaces
   */
  #step(byLevels, byPlaces) {
    const { levels } = this.#layout;
    const selected = this.#sight?.selected;
    if (!selected) return this.#select(levels[0]?.[0] ?? null);
    const here = levels[selected.level];
    const there = levels[selected.level + byLevels] ?? here;
    const place = Math.floor(((here.indexOf(selected) + 0.5) / here.length) * there.length);
    this.#select(there[place + byPlaces] ?? selected);
  }
}
