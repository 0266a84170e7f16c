// What a voted job promises, in plain words, and whom it has barred.

import { h } from "../dom.js";
import { BIT, bits, count, percent, plural } from "../format.js";
import { accountLink, card, some } from "../parts.js";
import { href } from "../route.js";

/** @import { Attempt, Schedule } from "./schedule.js" */

const MOST_BARRED = 40;

/**
 * @param {number} job
 * @param {Schedule} schedule
 */
export function promiseCard(job, schedule) {
  const { bound, bars, frames } = schedule;
  if (!bound) return null;
  const bar = (/** @type {{ attempt: Attempt, frame: number }} */ { attempt, frame }) => {
    const place = { block: frames[frame].height, task: attempt.task.id };
    const proof = h("a", { href: href(`job/${job}`, place) }, `task ${place.task}`);
    return [accountLink(attempt.worker), " on ", proof];
  };
  return card(
    null,
    h("p", { class: "promise" }, promiseSentences(bound, schedule).join(" ")),
    bars.length > 0 &&
      h(
        "p",
        { class: "barred" },
        h("strong", {}, "Barred"),
        " for voting against a seal: ",
        some(bars, bar, MOST_BARRED),
      ),
  );
}

/** @param {number} liars */
function atMostLying(liars) {
  if (liars === 0) return "no worker lies";
  return `at most ${plural(liars, "worker")} ${liars === 1 ? "lies" : "lie"}`;
}

/**
 * @param {Bound} bound
 * @param {Schedule} schedule
 */
function promiseSentences({ liars, tolerate_ppm, lead }, schedule) {
  const { bounds, boundBroken, seals, tickets, tasks } = schedule;
  const [first, latest] = [bounds.at(0), bounds.at(-1) ?? 0];
  if (first === undefined) {
    const share = tolerate_ppm > 0 ? `, or ${percent(tolerate_ppm)} of all if that is more` : "";
    return [`No task has been drawn. The job's terms assume that ${atMostLying(liars)}${share}.`];
  }
  if (boundBroken) {
    return [
      `The job assumed that ${atMostLying(latest)}, and has proved that false.`,
      "Nothing that it sealed can be trusted.",
    ];
  }
  const backers = `${plural(first + 1, "worker")} ${first === 0 ? "backs" : "back"}`;
  const sentences = [
    `What this job seals is right if ${atMostLying(first)}.`,
    `An outcome is sealed by count when ${backers} it.`,
  ];
  if (latest > first) {
    sentences.push(`The network has grown since, so later seals take ${count(latest + 1)}.`);
  }
  if (tickets > 0) {
    sentences[0] = `${sentences[0].slice(0, -1)}, but for the chance of a wrong seal by lead.`;
    sentences.push(
      `It is sealed by lead when its tickets outweigh all others by ${bits(lead)}.`,
      `For each task, the chance that a wrong outcome does that is at most 1 in ${oddsOf(lead)}.`,
      `So far: ${plural(seals.count, "seal")} by count and ${count(seals.lead)} by lead.`,
    );
  }
  if (tasks.some(({ outline }) => outline.kind.type === "fallible")) {
    sentences.push("A Fallible task's output takes no vote: whoever reads it checks it.");
  }
  return sentences;
}

/**
 * Rounded down, so that "at most" stays true.
 * @param {number} lead
 */
function oddsOf(lead) {
  const odds = 2 ** (lead / BIT);
  if (odds > Number.MAX_SAFE_INTEGER) return `2^${Math.floor(lead / BIT)}`;
  return count(odds < 100 ? Math.floor(100 * odds) / 100 : Math.floor(odds));
}
