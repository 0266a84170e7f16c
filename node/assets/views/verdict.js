// The audit's verdict, which stands above every view of a report.

import { h } from "../dom.js";
import { count, plural, printable } from "../format.js";
import { glyph } from "../glyphs.js";
import { blockLink } from "../parts.js";

/** @param {AuditReport} report */
export function verdictBanner({ verdict, complete, blocks }) {
  const { violation } = verdict;
  const checked = [
    plural(verdict.blocks, "block"),
    plural(verdict.transactions, "transaction"),
    plural(verdict.assignments, "draw"),
  ].join(", ");
  const lines = violation
    ? [
        h(
          "strong",
          {},
          "Audit failed at ",
          violation.height > 0 ? blockLink(violation.height) : "the start of the log",
        ),
        h("p", {}, h("code", {}, violation.rule), " ", printable(violation.message)),
        h("p", {}, `Checked before it: ${checked}. Jobs are shown as they stood then.`),
      ]
    : [
        h("strong", {}, "Audit passed"),
        h("p", {}, `${checked}, up to head `, h("code", {}, verdict.head)),
      ];
  const good = blocks.filter(({ beacon }) => beacon !== null).map(({ height }) => count(height));
  const cut = `This file has room only for blocks ${good.at(-1)} to ${good[0]} and their jobs.`;
  const state = verdict.ok ? "done" : "rejected";
  return h(
    "div",
    { class: "banner", "--tone": `var(--${state})` },
    glyph(state),
    h("div", {}, lines, !complete && h("p", {}, cut)),
  );
}
