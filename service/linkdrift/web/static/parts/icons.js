import { svg } from "../dom.js";

// Strokes on a 20 by 20 grid. Each severity has its own outline, so none is told by colour alone.
const CIRCLE = "M10 2.5a7.5 7.5 0 1 0 0 15 7.5 7.5 0 0 0 0-15z";
const PATHS = {
  critical: "M7 2.5h6L17.5 7v6L13 17.5H7L2.5 13V7zM10 6.5v4M10 13.5v.01",
  warning: "M10 3l8 14H2zM10 8.5v3M10 14.3v.01",
  minor: "M10 3.5l6.5 6.5-6.5 6.5L3.5 10zM10 10v.01",
  ok: `${CIRCLE}M6.8 10.2l2.2 2.2 4.2-4.6`,
  info: `${CIRCLE}M10 9.5v4M10 6.5v.01`,
  silenced: "M5.5 8.5v3L4 14h10M8 4.4a4.5 4.5 0 0 1 6.5 4.1V11M8.5 17h3M3 3l14 14",
  search: "M9 3.5a5.5 5.5 0 1 0 0 11 5.5 5.5 0 0 0 0-11zM13 13l4 4",
  auto: `${CIRCLE}M10.6 3v14M12 3v14M13.4 3.6v12.8M14.8 4.6v10.8M16.2 6.4v7.2`,
  light:
    "M10 6.8a3.2 3.2 0 1 0 0 6.4 3.2 3.2 0 0 0 0-6.4zM10 2v1.5M10 16.5V18M2 10h1.5M16.5 10H18M4.3 4.3l1.1 1.1M14.6 14.6l1.1 1.1M4.3 15.7l1.1-1.1M14.6 5.4l1.1-1.1",
  dark: "M16.5 12A7 7 0 0 1 8 3.5a7 7 0 1 0 8.5 8.5z",
  earlier: "M12 5l-5 5 5 5",
  later: "M8 5l5 5-5 5",
  sorted: "M6 8l4 4 4-4",
  close: "M5 5l10 10M15 5L5 15",
  unlocked: "M4.5 9h11v8h-11zM7 9V6a3 3 0 0 1 5.8-1.1",
  outside: "M7 13l6.5-6.5M8 6.5h5.5V12",
  minus: "M5 10h10",
  plus: "M5 10h10M10 5v10",
};

export function icon(name) {
  return svg("svg.icon", { viewBox: "0 0 20 20", "aria-hidden": "true" }, svg("path", { d: PATHS[name] }));
}
