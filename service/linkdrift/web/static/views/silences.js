// Silences and maintenance windows.

import { watch } from "../api.js";
import { h } from "../dom.js";
import { capitalised, count } from "../format.js";
import { actionButton, endSilence, silencePatterns } from "../parts/actions.js";
import { empty, heading, loaded, pager, table, tag } from "../parts/pieces.js";
import { moment } from "../time.js";

const PAGE = 100;
const PATTERNS_SHOWN = 6;

function subject({ links, comment }) {
  const more = links.length > PATTERNS_SHOWN && h("span.note", `and ${count(links.length - PATTERNS_SHOWN)} more`);
  return [
    h(
      "div.patterns",
      links.slice(0, PATTERNS_SHOWN).map((link) => h("code", link)),
      more,
    ),
    comment && h("p.note", comment),
  ];
}

export function silencesView({ parameters: { cursor } }, service) {
  const columns = [
    ["Links", subject, "grow"],
    ["State", ({ state }) => tag(capitalised(state), state === "active" && "accent"), "minor"],
    ["From", ({ start }) => moment(Date.parse(start)), "number minor"],
    ["Until", ({ end }) => moment(Date.parse(end)), "number"],
    [
      "",
      (silence) =>
        silence.state !== "expired" &&
        h(
          "div",
          { "data-key": silence.id },
          actionButton(service, "End", () => endSilence(silence)),
        ),
    ],
  ];
  const nothing = empty(
    "Nothing is silenced",
    "Silence an alarm from its page, or plan a maintenance window here.",
    "silenced",
  );
  const draw = ({ silences, next_cursor }) => [
    silences.length ? table(columns, silences) : nothing,
    pager(next_cursor),
  ];
  const add = actionButton(service, "New silence", silencePatterns, "primary");
  const body = [
    heading("Silences", "Silenced links notify nobody and teach the models nothing", add),
    h("section.card", loaded(watch("silences", "silences", { cursor, limit: PAGE }), draw)),
  ];
  return { title: "Silences", body };
}
