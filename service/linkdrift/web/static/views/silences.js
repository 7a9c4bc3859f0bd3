// Silences and maintenance windows: those in force or to come, and those that are over.

import { watch } from "../api.js";
import { h } from "../dom.js";
import { capitalised, plural } from "../format.js";
import { actionButton } from "../parts/actions.js";
import { card, empty, heading, loaded, pager, tag } from "../parts/pieces.js";
import { editSilence, endSilence, patternsOf, restoreSilence, silencePatterns } from "../parts/silencing.js";
import { duration, moment, spanText } from "../time.js";

const PAGE = 50;

function standing({ state, start, end, ended }, now) {
  if (state === "active") return `${duration(Date.parse(end) - now)} left`;
  if (state === "pending") return `in ${duration(Date.parse(start) - now)}`;
  return ended && `at ${moment(Date.parse(ended))}`;
}

function buttons(silence, service) {
  if (silence.state === "ended") {
    return Date.parse(silence.end) > service.clock && actionButton(service, "Restore", () => restoreSilence(silence));
  }
  return [
    actionButton(service, "Edit", () => editSilence(silence)),
    silence.state !== "expired" && actionButton(service, "End", () => endSilence(silence, service)),
  ];
}

export function silenceList(silences, service, { hasButtons = true } = {}) {
  const row = (silence) => {
    const { id, state, start, end, comment, matched_links: fitted } = silence;
    const fit = fitted === 0 ? h("span.misfit", "fitted no link") : fitted && plural(fitted, "link");
    return h(
      "li.silence",
      { "data-key": id },
      h("div", patternsOf(silence), h("p.note", comment && [h("bdi", comment), fit && " · "], fit)),
      h(
        "div.window",
        h(
          "p",
          tag(capitalised(state), state === "active" && "accent"),
          " ",
          h("span.note", standing(silence, service.clock)),
        ),
        h("p", spanText(Date.parse(start), Date.parse(end))),
      ),
      hasButtons && h("div.tools", buttons(silence, service)),
    );
  };
  return h("ul.silences", silences.map(row));
}

export function silencesView({ parameters }, service) {
  const list = (state, name, nothing) => {
    const answer = watch(`${state} silences`, "silences", { state, cursor: parameters[name], limit: PAGE });
    const draw = ({ silences, next_cursor }) => [
      silences.length ? silenceList(silences, service) : nothing,
      pager(next_cursor, { name }),
    ];
    return loaded(answer, draw);
  };
  const hint = "Silence an alarm, a port or a device from its page, or plan a maintenance window here.";
  const add = actionButton(service, "New silence", silencePatterns, "primary");
  const body = [
    heading("Silences", "Silenced links notify nobody and teach the models nothing", add),
    card("In force and planned", {}, list("open", "cursor", empty("Nothing is silenced", hint, "silenced"))),
    card("Over", { note: "Of the last 30 days, the latest first." }, list("over", "over_cursor", empty("None"))),
  ];
  return { title: "Silences", body };
}
