// Paints a job's graph as it stood in one frame.

import { colour } from "../dom.js";
import { PAINT_ORDER, sprite, TROUBLES } from "../glyphs.js";
import { markAt } from "./schedule.js";

/** @import { Schedule, Task } from "./schedule.js" */

/**
 * What the viewer has chosen to see of a job.
 * @typedef {object} Sight
 * @property {Schedule} schedule
 * @property {number} frame
 * @property {TaskState[]} states By task.
 * @property {Task | null} selected
 * @property {TaskState | null} only The state that stands out, if one does.
 */

/** @typedef {{ x: number, y: number, band: number, visible: boolean }} Point */

/**
 * @typedef {object} Stage
 * @property {CanvasRenderingContext2D} pen
 * @property {Point[]} points By task.
 * @property {number} sizePx
 * @property {boolean} upright Whether levels run down the screen rather than across it.
 */

/** More edges than these are a grey haze, and slow to paint. */
const MOST_EDGES = 3000;
const MOST_ARROWS = 200;
/** Trouble keeps this size and lies on top, however small the other tasks are. */
const LEGIBLE_PX = 9;

/**
 * @param {Stage} stage
 * @param {Sight} sight
 */
export function paintScene(stage, sight) {
  const { pen, points, sizePx } = stage;
  const { schedule, selected, states } = sight;
  const visible = schedule.tasks.filter(({ id }) => points[id].visible);
  const edges = sizePx >= 4 ? edgesOf(visible, points) : [];
  const undone = (/** @type {Task} */ { id }) => ["rejected", "rolled_back"].includes(states[id]);
  strokeEdges(stage, edges, "edge", edges.length > 600 ? 0.6 : 1);
  const pruned = edges.filter((edge) => edge.every(undone));
  strokeEdges(stage, pruned, "rolled_back", 1.5);
  if (selected) {
    const near = [
      ...selected.reads.map((read) => [read, selected]),
      ...selected.readers.map((reader) => [selected, reader]),
    ];
    strokeEdges(stage, near.slice(0, MOST_EDGES), "ink", near.length > 40 ? 0.3 : 1.25);
  }
  paintTasks(stage, sight, visible);
  for (const { by, of } of schedule.frames[sight.frame].rejects.slice(0, MOST_ARROWS)) {
    if (by.task !== of.task) paintArrow(stage, points[by.task.id], points[of.task.id]);
  }
  if (sizePx >= 15) paintDrawCounts(stage, sight, visible);
  if (!selected) return;
  const { x, y } = points[selected.id];
  pen.strokeStyle = colour("ink");
  pen.lineWidth = 2;
  pen.beginPath();
  pen.arc(x, y, sizePx * 0.55 + 3, 0, 2 * Math.PI);
  pen.stroke();
}

/**
 * The edges that touch a visible task, or none if they are too many.
 * @param {Task[]} visible
 * @param {Point[]} points
 */
function edgesOf(visible, points) {
  const edges = [];
  for (const task of visible) {
    for (const read of task.reads) edges.push([read, task]);
    for (const reader of task.readers) if (!points[reader.id].visible) edges.push([task, reader]);
    if (edges.length > MOST_EDGES) return [];
  }
  return edges.filter(([from, to]) => points[from.id].band === points[to.id].band);
}

/**
 * @param {Stage} stage
 * @param {Task[][]} edges
 * @param {string} tone
 * @param {number} widthPx
 */
function strokeEdges({ pen, points, upright }, edges, tone, widthPx) {
  pen.strokeStyle = colour(tone);
  pen.lineWidth = widthPx;
  // One path of many crossing curves is far slower to fill than the curves one by one.
  for (const [from, to] of edges) {
    const [a, b] = [points[from.id], points[to.id]];
    const [midX, midY] = [(a.x + b.x) / 2, (a.y + b.y) / 2];
    pen.beginPath();
    pen.moveTo(a.x, a.y);
    if (upright) pen.bezierCurveTo(a.x, midY, b.x, midY, b.x, b.y);
    else pen.bezierCurveTo(midX, a.y, midX, b.y, b.x, b.y);
    pen.stroke();
  }
}

/**
 * @param {Stage} stage
 * @param {Sight} sight
 * @param {Task[]} tasks
 */
function paintTasks({ pen, points, sizePx }, { states, only }, tasks) {
  pen.save();
  pen.resetTransform();
  for (const state of PAINT_ORDER) {
    const standsOut = state === only || TROUBLES.includes(state);
    const picture = sprite(state, standsOut ? Math.max(sizePx, LEGIBLE_PX) : sizePx);
    const corner = (/** @type {number} */ px) =>
      Math.round(px * devicePixelRatio - picture.width / 2);
    pen.globalAlpha = only === null || only === state ? 1 : 0.12;
    for (const { id } of tasks) {
      if (states[id] === state) pen.drawImage(picture, corner(points[id].x), corner(points[id].y));
    }
  }
  pen.restore();
}

/**
 * A bowed arrow from a task that sent a Reject to the task that it named.
 * @param {Stage} stage
 * @param {Point} from
 * @param {Point} to
 */
function paintArrow({ pen, sizePx }, from, to) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const bow = Math.min(0.45, 40 / Math.hypot(dx, dy));
  const bend = { x: from.x + dx / 2 - dy * bow, y: from.y + dy / 2 + dx * bow };
  const [start, tip] = [from, to].map((end) => {
    const angle = Math.atan2(bend.y - end.y, bend.x - end.x);
    const clearPx = sizePx / 2 + 1;
    return { x: end.x + clearPx * Math.cos(angle), y: end.y + clearPx * Math.sin(angle), angle };
  });
  const headPx = Math.min(8, 2 + sizePx / 3);
  pen.strokeStyle = colour("rejected");
  pen.lineWidth = headPx / 4;
  pen.lineCap = "round";
  pen.beginPath();
  pen.moveTo(start.x, start.y);
  pen.quadraticCurveTo(bend.x, bend.y, tip.x, tip.y);
  for (const angle of [tip.angle - 0.5, tip.angle + 0.5]) {
    pen.moveTo(tip.x, tip.y);
    pen.lineTo(tip.x + headPx * Math.cos(angle), tip.y + headPx * Math.sin(angle));
  }
  pen.stroke();
}

/**
 * Marks the tasks that were drawn more than once, so a finished job still shows its troubles. A voted
 * job draws nearly all of them so often, so there it takes a setback too.
 * @param {Stage} stage
 * @param {Sight} sight
 * @param {Task[]} tasks
 */
function paintDrawCounts({ pen, points, sizePx }, { frame }, tasks) {
  pen.font = `600 10px ${colour("sans")}`;
  pen.textAlign = "right";
  pen.fillStyle = colour("quiet");
  pen.strokeStyle = colour("card");
  pen.lineWidth = 3;
  pen.lineJoin = "round";
  for (const task of tasks) {
    const { draws, troubled } = markAt(task, frame);
    if (draws < 2 || (task.ballot && !troubled)) continue;
    const [x, y] = [points[task.id].x - sizePx * 0.45, points[task.id].y - sizePx * 0.35];
    pen.strokeText(`×${draws}`, x, y);
    pen.fillText(`×${draws}`, x, y);
  }
}
