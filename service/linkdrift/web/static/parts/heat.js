// Scores over time as strips of colour, one to a row.

import { h, sized, svg } from "../dom.js";
import { fixed } from "../format.js";
import { fullTime, ticks } from "../time.js";
import { levelClass } from "./scores.js";
import { followDrag, selection } from "./selection.js";
import { onLeave, showTooltip } from "./tooltip.js";

const TICK_SPACING = 90;

/** `scores` are of buckets that begin at `start` and are each `width` long. `pick` takes a clicked bucket's time. */
export function strip(title, scores, start, width, pick) {
  const runs = [];
  scores.map(levelClass).forEach((level, x) => {
    if (runs.at(-1)?.class === level) runs.at(-1).width += 1;
    else runs.push({ class: level, x, width: 1, height: 1 });
  });
  const bucket = (event) => {
    const box = event.currentTarget.getBoundingClientRect();
    return Math.min(
      Math.max(Math.floor(((event.clientX - box.left) / box.width) * scores.length), 0),
      scores.length - 1,
    );
  };
  const onpointermove = (event) => {
    const at = bucket(event);
    showTooltip(event, title, [
      ["From", fullTime(start + at * width)],
      ["Highest score", fixed(scores[at])],
    ]);
  };
  const onpointerdown = (event) => {
    onpointermove(event);
    const { left, right } = event.currentTarget.getBoundingClientRect();
    const { top, bottom } = event.currentTarget.closest(".heat, .lanes").getBoundingClientRect();
    followDrag(event, { left, right, top, bottom }, start, start + scores.length * width);
  };
  const picked = selection();
  const known = scores.filter((score) => score != null);
  return svg(
    "svg.strip",
    {
      viewBox: `0 0 ${scores.length} 1`,
      preserveAspectRatio: "none",
      role: "img",
      "aria-label": known.length ? `Highest score ${fixed(Math.max(...known))}` : "No scores",
      class: pick && "pickable",
      onpointermove,
      onpointerdown,
      onpointerleave: onLeave,
      onclick: pick && ((event) => pick(start + (bucket(event) + 0.5) * width)),
    },
    runs.map((run) => svg("rect", run)),
    picked &&
      svg("rect.selected", {
        x: (picked.start - start) / width,
        width: (picked.end - picked.start) / width,
        height: 1,
      }),
  );
}

export function timeAxis(start, end) {
  const label = ({ time, label }) => h("span", { style: `left: ${((time - start) / (end - start)) * 100}%` }, label);
  return sized((width) => ticks(start, end, width / TICK_SPACING).map(label), { class: "axis" });
}
