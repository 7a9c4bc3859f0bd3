// One scale of colour for scores, wherever they are drawn. Its steps differ in lightness as well as in hue.

import { h } from "../dom.js";
import { fixed } from "../format.js";

/** An ordinary link passes this score about once a week, and each further point is about 2.5 times rarer. */
export const ONCE_A_WEEK = 3;
/** The scores at which the colour steps up. */
export const LEVELS = [2, ONCE_A_WEEK, 5, 8];

export function levelClass(score) {
  return score == null ? "level-none" : `level-${LEVELS.filter((level) => score >= level).length}`;
}

export function scoreBadge(score) {
  return h("span.score", { class: levelClass(score) }, fixed(score, score >= 100 ? 0 : 1));
}

export function scoreLegend() {
  const step = (score) => h("span.step", h("i", { class: levelClass(score) }), score || "");
  return h(
    "span.scale",
    { title: `An ordinary link passes ${ONCE_A_WEEK} about once a week. Each further point is about 2.5 times rarer.` },
    "Score",
    h("span", [0, ...LEVELS].map(step)),
  );
}
