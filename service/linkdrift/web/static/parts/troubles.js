// The alarms of a link, a port or a device: as a mark on its row, and as cards on its page.

import { alarmHref, href } from "../address.js";
import { watch } from "../api.js";
import { h } from "../dom.js";
import { plural } from "../format.js";
import { deviceOf, portOf } from "../names.js";
import { iso } from "../time.js";
import { alarmList, isOfDevice, subjectOf, titleOf, toneOf, watchOpenAlarms } from "./alarms.js";
import { andMore, card, empty, fold, loaded } from "./pieces.js";

const OPEN_SHOWN = 4;
const LISTED = 8;
const MOST_SHADED = 300;

/**
 * `ofLink`, `ofPort` and `ofDevice` each give the open alarms that a name is in, as `{alarm, isCulprit, tone}`. Those
 * that it is to blame for come first, and among like ones the worst.
 */
export function watchTroubles() {
  const alarms = watchOpenAlarms().data ?? [];
  const finder = (nameOf, isCulprit) => {
    let index;
    return (name) => {
      index ??= Map.groupBy(
        alarms.flatMap((alarm) => [...new Set(alarm.links.map(nameOf))].map((each) => ({ alarm, name: each }))),
        (each) => each.name,
      );
      const rank = (trouble) => 2 * trouble.alarm.minor + !trouble.isCulprit;
      return (index.get(name) ?? [])
        .map(({ alarm }) => ({ alarm, isCulprit: isCulprit(alarm, name), tone: toneOf(alarm) }))
        .sort((one, other) => rank(one) - rank(other));
    };
  };
  const isOnPort = (alarm, name) => !isOfDevice(alarm) && portOf(alarm.links[0]) === portOf(name);
  return {
    ofLink: finder((link) => link, isOnPort),
    ofPort: finder(portOf, isOnPort),
    ofDevice: finder(deviceOf, (alarm, name) => deviceOf(alarm.links[0]) === name),
  };
}

/** For a row. It leads to the first of the troubles. */
export function troubleTag([first, ...others]) {
  if (!first) return null;
  const { alarm, isCulprit, tone } = first;
  return h(
    "a.tag",
    { href: alarmHref(alarm), class: isCulprit && tone, title: `${titleOf(alarm)}: ${subjectOf(alarm)}` },
    isCulprit ? titleOf(alarm) : "Affected",
    others.length > 0 && ` +${others.length}`,
  );
}

/** The class of its row. */
export const rowTone = ([first]) => first?.isCulprit && `alarmed ${first.tone}`;

export function openAlarmsCard(troubles, service) {
  const alarms = troubles.map(({ alarm }) => alarm);
  return (
    alarms.length > 0 &&
    h(
      "section.card.alarmed",
      { class: troubles[0].tone, "data-key": "open", "aria-label": "Open alarms" },
      alarmList(alarms.slice(0, OPEN_SHOWN), service.now),
      andMore(OPEN_SHOWN, alarms.length),
    )
  );
}

export function watchAlarmsIn(filter, { start, end }) {
  const asked = { ...filter, state: "all", start: iso(start), end: iso(end), limit: MOST_SHADED };
  return watch(JSON.stringify(["alarms", filter]), "alarms", asked);
}

/** `answer` is from `watchAlarmsIn`. */
export function alarmsCard(answer, filter, { start, end }, service) {
  const address = href("alarms", { ...filter, from: iso(start), to: iso(end) });
  const draw = ({ alarms, next_cursor }) => {
    const list = (some) => [
      alarmList(some.slice(0, LISTED), service.now),
      andMore(LISTED, some.length, address, next_cursor),
    ];
    const [told, minor] = [false, true].map((isMinor) => alarms.filter((alarm) => alarm.minor === isMinor));
    return [
      told.length ? list(told) : !minor.length && empty("No alarms in this range"),
      minor.length > 0 && fold("minor", plural(minor.length, "minor alarm"), () => list(minor)),
    ];
  };
  const tools = h("a", { href: href("alarms", { ...filter, state: "all" }) }, "Of any time");
  return card("Alarms", { note: "In the range of the charts.", tools }, loaded(answer, draw, 2));
}
