// What else moved in the window that is selected on a chart.

import { adjust, hereWith, placeHref } from "../address.js";
import { watch } from "../api.js";
import { h } from "../dom.js";
import { change, rate, signed } from "../format.js";
import { DAY, iso, spanText } from "../time.js";
import { icon } from "./icons.js";
import { choices, chosen, empty, linkName, loaded, tag } from "./pieces.js";
import { spanParameters } from "./range.js";
import { scoreBadge } from "./scores.js";
import { selection } from "./selection.js";
import { csvButton, table } from "./table.js";

const SHOWN = 25;
const ORDERS = { strength: "Most unusual", change: "Largest" };
const ZOOMING = ["", "alarm", "device", "port", "link"]; // the views whose range is in the address

export function moversPanel({ view }) {
  const span = selection();
  if (!span) return null;
  const order = chosen("order", Object.keys(ORDERS));
  const asked = { start: iso(span.start), end: iso(span.end), order };
  // It reads every series' history, so it is asked once.
  const answer = watch(JSON.stringify(["movers", asked]), "movers", { ...asked, limit: SHOWN }, { every: DAY });
  const length = span.end - span.start;
  const around = spanParameters(span.start - 2 * length, span.end + length);
  const columns = [
    [
      "Link",
      (row) => linkName(placeHref(row.link, around), row.link, row.metric !== "bytes" && tag(row.metric), row.alias),
      "grow",
    ],
    ["Mean", (row) => rate(row.rate, row.metric), "number minor"],
    ["Expected", (row) => rate(row.expected, row.metric), "number minor"],
    ["Change", (row) => signed(row.change, rate(row.change, row.metric)), "number minor"],
    ["Difference", (row) => change(row.rate, row.expected), "number"],
    ["Highest score", (row) => scoreBadge(row.score), "number minor"],
  ];
  const draw = ({ movers, next_cursor }) => [
    movers.length
      ? table(columns, movers)
      : empty("Nothing moved", "No port has points and a baseline in this window."),
    next_cursor && h("p.note.rest", `These are the first ${SHOWN}. The CSV has them all.`),
  ];
  const close = {
    type: "button",
    "aria-label": "Close",
    title: "Close",
    onclick: () => adjust({ window: null, order: null }),
  };
  const zoomed = hereWith({ ...spanParameters(span.start, span.end), window: null, order: null });
  return h(
    "aside.card.movers",
    { "aria-label": "What else moved", tabindex: -1 },
    h(
      "header",
      h(
        "div",
        h("h2", "What else moved"),
        h("p.note", `${spanText(span.start, span.end)}, each port against its own baseline`),
      ),
      h(
        "div.tools",
        ZOOMING.includes(view) && h("a.button.primary", { href: zoomed }, "Zoom to it"),
        choices("order", Object.keys(ORDERS), order, { label: (each) => ORDERS[each] }),
        csvButton("movers", asked),
      ),
      h("button.button.quiet", close, icon("close")),
    ),
    h("div.rows", loaded(answer, draw, 4)),
  );
}
