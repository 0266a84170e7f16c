// Places a graph's tasks in a box, level by level.
//
// Levels follow each other along the box, and a level's tasks spread across it. A level that is
// too full folds into several columns, and a graph that is too deep wraps into bands, as text does.

/** @import { Task } from "./schedule.js" */

/**
 * @typedef {object} Layout
 * @property {number} pitchPx The side of the square that each task has to itself.
 * @property {{ along: number, across: number, band: number }[]} places By task.
 * @property {Task[][]} levels Each in the order in which it is shown.
 */

const LARGEST_PITCH_PX = 44;
/** Below this a task is hard to read, so folding and wrapping are worth their untidiness. */
const TIDY_PITCH_PX = 13;
const GAP_PITCHES = 0.5;

/**
 * @param {Task[]} tasks
 * @param {number} alongPx
 * @param {number} acrossPx
 * @returns {Layout}
 */
export function layOut(tasks, alongPx, acrossPx) {
  const levels = orderedLevels(tasks);
  const sizes = levels.map((level) => level.length);
  const { pitchPx, rows, bands } = fit(sizes, alongPx, acrossPx);
  const columns = (/** @type {number} */ level) => Math.ceil(sizes[level] / rows);
  const bandPx = acrossPx / bands.length;
  /** @type {Layout["places"]} */
  const places = new Array(tasks.length);
  for (const [band, members] of bands.entries()) {
    const usedPx = members.reduce((sum, level) => sum + columns(level) * pitchPx, 0);
    const sparePx = Math.min((alongPx - usedPx) / Math.max(1, members.length - 1), 200);
    const gapPx = bands.length > 1 ? GAP_PITCHES * pitchPx : sparePx;
    let startPx = bands.length > 1 ? 0 : (alongPx - usedPx - gapPx * (members.length - 1)) / 2;
    for (const level of members) {
      const width = columns(level);
      const height = Math.ceil(sizes[level] / width);
      const stepPx = width > 1 ? pitchPx : Math.min(bandPx / height, 4 * pitchPx);
      for (const [index, task] of levels[level].entries()) {
        const along = startPx + ((index % width) + 0.5) * pitchPx;
        const row = Math.floor(index / width) - (height - 1) / 2;
        places[task.id] = { along, across: (band + 0.5) * bandPx + row * stepPx, band };
      }
      startPx += width * pitchPx + gapPx;
    }
  }
  return { pitchPx, places, levels };
}

/**
 * Sorts each level by the mean place of what its tasks read, which untangles most edges.
 * @param {Task[]} tasks
 */
function orderedLevels(tasks) {
  /** @type {Task[][]} */
  const levels = [];
  for (const task of tasks) {
    levels[task.level] ??= [];
    levels[task.level].push(task);
  }
  const share = new Float64Array(tasks.length);
  for (const level of levels) {
    for (const { id, reads } of level) {
      share[id] = reads.reduce((sum, read) => sum + share[read.id], 0) / (reads.length || 1);
    }
    level.sort((a, b) => share[a.id] - share[b.id]);
    for (const [index, { id }] of level.entries()) share[id] = (index + 0.5) / level.length;
  }
  return levels;
}

/**
 * The largest pitch at which the levels fit.
 * @param {number[]} sizes
 * @param {number} alongPx
 * @param {number} acrossPx
 */
function fit(sizes, alongPx, acrossPx) {
  const fullest = sizes.reduce((most, size) => Math.max(most, size), 1);
  const tidyPx = Math.min(
    LARGEST_PITCH_PX,
    acrossPx / fullest,
    alongPx / (sizes.length * (1 + GAP_PITCHES)),
  );
  if (tidyPx >= TIDY_PITCH_PX)
    return { pitchPx: tidyPx, rows: fullest, bands: [[...sizes.keys()]] };
  for (let pitchPx = 24; ; pitchPx *= 0.95) {
    const lines = Math.floor(acrossPx / pitchPx);
    const rows = Math.max(1, Math.min(lines, fullest));
    const bands = wrap(
      sizes.map((size) => Math.ceil(size / rows)),
      alongPx / pitchPx,
    );
    // Wrapping cuts edges, so it must gain much over the tidy layout.
    const mayWrap = tidyPx < TIDY_PITCH_PX / 2;
    const mostBands = mayWrap ? Math.max(1, Math.floor(lines / (rows + GAP_PITCHES))) : 1;
    if (bands && bands.length <= mostBands) return { pitchPx, rows, bands };
  }
}

/**
 * The levels of each band, or null if some level is wider than a band.
 * @param {number[]} widths
 * @param {number} room
 */
function wrap(widths, room) {
  /** @type {number[][]} */
  const bands = [];
  let used = Infinity;
  for (const [level, width] of widths.entries()) {
    if (width > room) return null;
    if (used + width > room) {
      bands.push([]);
      used = 0;
    }
    bands.at(-1)?.push(level);
    used += width + GAP_PITCHES;
  }
  return bands;
}
