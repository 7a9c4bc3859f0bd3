// Open and ended alarms, a page at a time.

import { hereWith, linkHref } from "../address.js";
import { watch } from "../api.js";
import { h } from "../dom.js";

import { alarmList, CAUSES, KINDS, SEVERITIES, severityFilter } from "../parts/alarms.js";
import { choices, chosen, empty, heading, loaded, menu, pager } from "../parts/pieces.js";

const PAGE = 50;
const STATES = { open: "Open", resolved: "Ended", all: "All" };

export function alarmsView({ parameters: { kind, cause, severity, link, cursor } }, service) {
  const state = chosen("state", Object.keys(STATES));
  const asked = { state, kind, cause, ...severityFilter(severity), link, cursor, limit: PAGE };
  const answer = watch(`${state} alarms`, "alarms", asked);
  const nothing =
    kind || cause || severity || link
      ? empty("No alarm matches", null, "search")
      : empty(state === "all" ? "No alarms yet" : `No ${STATES[state].toLowerCase()} alarms`, null, "ok");
  const draw = ({ alarms, next_cursor }) => [
    alarms.length ? alarmList(alarms, service.now) : nothing,
    pager(next_cursor),
  ];
  const note = link
    ? [
        "On ",
        h("a", { href: linkHref(link) }, h("bdi", link)),
        " · ",
        h("a", { href: hereWith({ link: null, cursor: null }) }, "show every link"),
      ]
    : "The latest first";
  const filters = [
    choices("state", Object.keys(STATES), state, { label: (each) => STATES[each], also: { cursor: null } }),
    menu("severity", SEVERITIES, "Any severity"),
    menu("cause", Object.keys(CAUSES), "Any cause", cause, new Map(Object.entries(CAUSES))),
    menu("kind", Object.keys(KINDS), "Any kind", kind, new Map(Object.entries(KINDS))),
  ];
  return { title: "Alarms", body: [heading("Alarms", note, filters), h("section.card", loaded(answer, draw, 8))] };
}
