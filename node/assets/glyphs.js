// How each state of a task looks. Each has a shape and a sign as well as a colour.

import { colour, h, icon } from "./dom.js";

const DISC = "M12 1.5a10.5 10.5 0 1 0 0 21a10.5 10.5 0 1 0 0-21";
const SQUARE = "M7 1h10a6 6 0 0 1 6 6v10a6 6 0 0 1-6 6H7a6 6 0 0 1-6-6V7a6 6 0 0 1 6-6";
const DIAMOND =
  "M10 .8a2.8 2.8 0 0 1 4 0L23.2 10a2.8 2.8 0 0 1 0 4L14 23.2a2.8 2.8 0 0 1-4 0L.8 14a2.8 2.8 0 0 1 0-4z";
const HEXAGON = "M6.2 1.7h11.6L23.8 12l-6 10.3H6.2L.2 12z";
const TRIANGLE = "M10.3 2a2 2 0 0 1 3.4 0l10 17.5a2 2 0 0 1-1.7 3H2a2 2 0 0 1-1.7-3z";
const OCTAGON = "M7.6 1.3h8.8l6.3 6.3v8.8l-6.3 6.3H7.6l-6.3-6.3V7.6z";
const RING = "M12 2.5a9.5 9.5 0 1 0 0 19a9.5 9.5 0 1 0 0-19";
const SMALL_RING = "M12 5.5a6.5 6.5 0 1 0 0 13a6.5 6.5 0 1 0 0-13";
export const TICK = "m7.5 12.4 3.1 3.1 5.9-6.7";
export const CROSS = "m8.6 8.6 6.8 6.8m0-6.8-6.8 6.8";

/** @type {Record<TaskState, { body: string, sign: string, hollow?: boolean }>} */
const GLYPHS = {
  waiting: { body: SMALL_RING, sign: "", hollow: true },
  assigned: { body: RING, sign: "M10.3 9.2v5.6l4.6-2.8zm1 1.8v2", hollow: true },
  unsealed: { body: RING, sign: TICK, hollow: true },
  done: { body: DISC, sign: TICK },
  rejected: { body: DIAMOND, sign: CROSS },
  dissent: { body: OCTAGON, sign: "M7 12h10" },
  rolled_back: { body: HEXAGON, sign: "M10 6.8 7 9.8l3 3M7.5 9.8h6a3.4 3.4 0 0 1 0 6.8H11" },
  accepted: { body: SQUARE, sign: "m5 12.6 3 3 5.8-7m-1.6 6.4.6.6 6-7" },
  timed_out: { body: RING, sign: "M12 7.5V12l3 2", hollow: true },
  failed: { body: TRIANGLE, sign: "M12 9v5m0 4v.1" },
};

export const TASK_STATES = /** @type {TaskState[]} */ (Object.keys(GLYPHS));
/** @type {TaskState[]} */
export const TROUBLES = ["rolled_back", "timed_out", "rejected", "dissent", "failed"];
export const PAINT_ORDER = [
  ...TASK_STATES.filter((state) => !TROUBLES.includes(state)),
  ...TROUBLES,
];

/** @param {TaskState} state */
export function glyph(state) {
  const { body, sign, hollow } = GLYPHS[state];
  const attributes = { class: hollow ? "glyph hollow" : "glyph", "--tone": `var(--${state})` };
  return h("span", attributes, icon(body), icon(sign));
}

/**
 * The same picture as a bitmap, since a canvas copies one far faster than it fills a path.
 * @param {TaskState} state
 * @param {number} sizePx
 */
export function sprite(state, sizePx) {
  const { body, sign, hollow } = GLYPHS[state];
  const side = Math.max(1, Math.round(sizePx * devicePixelRatio));
  const canvas = h("canvas", { width: side, height: side });
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.scale(side / 24, side / 24);
  pen.lineWidth = side < 10 ? 4 : 2.2;
  pen.lineCap = "round";
  pen.lineJoin = "round";
  pen.fillStyle = colour(hollow ? "card" : state);
  pen.strokeStyle = colour(hollow ? state : "card");
  pen.fill(new Path2D(body));
  if (hollow) pen.stroke(new Path2D(body));
  if (side >= 8) pen.stroke(new Path2D(sign));
  return canvas;
}
