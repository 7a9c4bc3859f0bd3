// An incident from its start to its end: what its ports did, and what became of its alarm.

import { watch } from "../api.js";
import { h } from "../dom.js";
import { plural } from "../format.js";
import { portOf } from "../names.js";
import { clock, day, MINUTE } from "../time.js";
import { CAUSES } from "./alarms.js";
import { MOST_LINKS } from "./panels.js";
import { card, cutName, fold } from "./pieces.js";
import { ONCE_A_WEEK } from "./scores.js";

const SHOWN = 9; // events; the rest are folded away
const NAMED = 2; // ports in one event
const LEAD = 3; // buckets before the alarm's start in which a change still counts as its own
const STOPPED = 0.03; // of the expected rate
const FLOWING = 0.5;
const LATE = 5 * MINUTE;
const LEVELS = { minor: "Listed as minor", warning: "Raised as a warning", critical: "Raised as critical" };
const ENDINGS = {
  recovered: "back to normal",
  new_normal: "not recovered, but taken as the new normal",
  shut_down: "the port was shut on purpose",
  accepted: "accepted as the new normal",
  merged: "found to be part of another alarm",
  reset: "the link was reset",
  deleted: "the link was deleted",
  expired: "the link expired",
};

/** When a series first stood out. One that stops is followed on, through each return and each new stop. */
function changesOf({ link, rates, expected, scores }, times, first, last) {
  const changes = [];
  let state = "usual";
  for (let at = first; at <= last; at += 1) {
    if (rates[at] == null || !(expected[at] > 0)) continue;
    const share = rates[at] / expected[at];
    let verb;
    if (state === "stopped") [state, verb] = share > FLOWING ? ["moved", "came back"] : [state];
    else if (share < STOPPED && (changes.length || scores[at] >= ONCE_A_WEEK)) [state, verb] = ["stopped", "stopped"];
    else if (state === "usual" && scores[at] >= ONCE_A_WEEK) [state, verb] = ["moved", share > 1 ? "rose" : "fell"];
    if (verb === "stopped" && changes.at(-1)?.verb === "fell" && changes.at(-1).time >= times[at - LEAD]) changes.pop();
    if (verb) changes.push({ time: times[at], verb, port: portOf(link) });
  }
  return changes;
}

function portEvents(alarm, { times, width, series }) {
  const first = times.findIndex((time) => time >= Date.parse(alarm.start) - LEAD * width);
  const last = times.findLastIndex((time) => !alarm.end || time <= Date.parse(alarm.end) + LEAD * width);
  const changes = first < 0 ? [] : series.flatMap((each) => changesOf(each, times, first, last));
  // A port's two directions often show one change a bucket apart.
  const ofPort = Map.groupBy(changes, ({ port, verb }) => `${verb} ${port}`);
  const isFirst = (change) =>
    !ofPort
      .get(`${change.verb} ${change.port}`)
      .some(({ time }) => time < change.time && time >= change.time - LEAD * width);
  return [...Map.groupBy(changes.filter(isFirst), ({ time, verb }) => `${time} ${verb}`).values()].map((group) => {
    const ports = [...new Set(group.map(({ port }) => port))];
    const named = ports.length > NAMED ? ports.slice(0, 1) : ports;
    const others = ports.length > NAMED && ` and ${plural(ports.length - 1, "other port")}`;
    const names = named.map((port, at) => [at > 0 && " and ", cutName(port)]);
    return {
      time: group[0].time,
      isCulprit: ports[0] === portOf(alarm.links[0]),
      text: [names, others, ` ${group[0].verb}`],
    };
  });
}

function alarmEvents(alarm, milestones) {
  const events = [
    { time: Date.parse(alarm.start), text: "The alarm's start", tone: alarm.minor ? "muted" : alarm.severity },
  ];
  milestones.forEach(({ time, level, cause, acknowledged, silenced }, at) => {
    const before = milestones[at - 1] ?? { acknowledged: false, silenced: false, cause: null };
    const phrases = [
      level !== before.level && LEVELS[level],
      cause !== before.cause && (cause ? `Cause: ${CAUSES[cause].toLowerCase()}` : "The cause is no longer clear"),
      acknowledged !== before.acknowledged && (acknowledged ? "Acknowledged" : "No longer acknowledged"),
      silenced !== before.silenced && (silenced ? "Silenced" : "No longer silenced"),
    ];
    const tone = level !== before.level && level !== "minor" ? level : "accent";
    events.push({ time: Date.parse(time), text: phrases.filter(Boolean).join(". "), tone });
  });
  if (alarm.recovered && alarm.recovered !== alarm.end)
    events.push({ time: Date.parse(alarm.recovered), text: "Its traffic is back", tone: "ok" });
  const why = ENDINGS[alarm.end_reason] ?? alarm.end_reason?.replaceAll("_", " ");
  if (alarm.end) events.push({ time: Date.parse(alarm.end), text: `Ended: ${why}`, tone: "ok" });
  return events;
}

/** `rates` are those of the alarm's links, once they have come. */
export function timelineCard(alarm, rates) {
  const milestones =
    watch(`milestones ${alarm.id}`, `alarms/${encodeURIComponent(alarm.id)}/milestones`).data?.milestones ?? [];
  const events = [...(rates ? portEvents(alarm, rates) : []), ...alarmEvents(alarm, milestones)];
  events.sort((one, other) => one.time - other.time);
  const item = ({ time, text, tone }, at, all) =>
    h(
      "li",
      { class: tone },
      h("time", (at === 0 || day(time) !== day(all[at - 1].time)) && h("span.note", day(time)), clock(time)),
      h("span", text),
    );
  // What happened to the alarm always shows. Of its ports' changes, the culprit's and then the first ones do.
  const room = Math.max(SHOWN - events.filter(({ tone }) => tone).length, 2);
  const rest = events
    .filter(({ tone }) => !tone)
    .sort((one, other) => other.isCulprit - one.isCulprit)
    .slice(room);
  const list = (some) => h("ol.timeline", some.map(item));
  const isLate = alarm.end && Date.parse(milestones[0]?.time) > Date.parse(alarm.end) + LATE;
  const note = [
    isLate && "Its data came late, so it was raised only after its end. ",
    alarm.links.length > MOST_LINKS && `Of its links, the first ${MOST_LINKS} are followed.`,
  ];
  return card(
    "Timeline",
    { note: note.some(Boolean) && note },
    list(events.filter((event) => !rest.includes(event))),
    rest.length > 0 &&
      fold("changes", `${plural(rest.length, "more change")} of its ports`, () =>
        list(events.filter((event) => rest.includes(event))),
      ),
  );
}
