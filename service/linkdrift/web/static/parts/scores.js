// One scale of colour for scores, wherever they are drawn. Its steps differ in lightness as well as in hue.

import { h } from "../dom.js";
import { fixed } from "../format.js";

/** The scores at which the colour steps up. */
export const LEVELS = [3, 4.5, 6, 12];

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
    { role: "img", "aria-label": "Stronger colours are higher scores" },
    "Score",
    h("span", [0, ...LEVELS].map(step)),
  );
}
