// Alarms in words, and lists of them.

import { alarmHref } from "../address.js";
import { watch } from "../api.js";
import { h } from "../dom.js";
import { capitalised } from "../format.js";
import { duration, moment } from "../time.js";
import { icon } from "./icons.js";
import { tag } from "./pieces.js";

const MOST_OF_A_SEVERITY = 500;
const TIME_CLAUSE = /(,?(?: silent| after its poll)? (?:since|from|at)) (\d{4}-\d\d-\d\dT[\d:.]+Z)/g;
// These come from the checks of ports, devices and cables, and not from a series' detectors.
const FINDINGS = {
  loss: "Traffic lost",
  corruption: "Corrupt packets",
  congestion: "Congestion",
  discards: "Discards",
  imbalance: "Uneven bundle",
  new_member: "New bundle member",
  packet_size: "Packet size",
  ceiling: "Flat ceiling",
  speed_change: "Speed change",
  drift: "Drift",
  restart: "Restart",
};
export const SEVERITIES = ["critical", "warning", "minor"];
export const KINDS = {
  outage: "Outage",
  down: "Port down",
  reroute: "Reroute",
  drop: "Drop",
  spike: "Spike",
  shift: "Level shift",
  change: "Change",
  flow: "Flow anomaly",
  saturation: "Nearly full",
  errors: "Errors",
  silent: "No data",
  ...FINDINGS,
};
export const CAUSES = {
  port_down: "Port down",
  no_traffic: "No traffic",
  flapping: "Flapping",
  failover: "Failover",
  restart: "Restart",
  loss: "Traffic lost",
  congestion: "Congestion",
  corruption: "Corrupt packets",
  flood: "Packet flood",
  member_down: "Bundle member down",
  imbalance: "Uneven bundle",
  ceiling: "Flat ceiling",
  drift: "Drift",
  speed_change: "Speed change",
  drain: "Drain",
  surge: "Surge",
};

export const kindOf = (alarm) => KINDS[alarm.kind] ?? capitalised(alarm.kind);
/** What broke, or where that is not known, what was seen. */
export const titleOf = (alarm) => CAUSES[alarm.cause] ?? kindOf(alarm);
export const severityOf = (alarm) => (alarm.minor ? "minor" : alarm.severity);
export const isFinding = (alarm) => alarm.kind in FINDINGS;
export const flowName = (flow) => flow.replace("->", "\u00a0→\u00a0");
export function toneOf(alarm) {
  const tone = alarm.minor ? "muted" : alarm.severity;
  return alarm.end ? `ended ${tone}` : alarm.silenced ? "silenced" : tone;
}
export const lengthSoFar = ({ start, end, recovered }, now) =>
  (Date.parse(end ?? recovered) || now) - Date.parse(start);

/** Where the trouble is: a restart's device, a flow alarm's guilty flow, or else the likeliest link. */
export function subjectOf(alarm) {
  if (alarm.cause === "restart" && alarm.labels.device) return alarm.labels.device;
  return alarm.kind === "flow" && alarm.flow ? flowName(alarm.flow) : alarm.links[0];
}

/** The service's own sentence, on the reader's clock. A brief one leaves out the name and times that a list shows. */
export function sentence(alarm, brief = false) {
  const subject = alarm.alias ? `${alarm.links[0]} (${alarm.alias})` : alarm.links[0];
  const named = alarm.summary.startsWith(subject);
  let rest = named ? alarm.summary.slice(subject.length) : alarm.summary;
  rest = rest.replace(TIME_CLAUSE, (_, words, time) => (brief ? "" : `${words} ${moment(Date.parse(time))}`));
  if (alarm.flow) rest = rest.replace(alarm.flow, () => flowName(alarm.flow));
  if (!named) return rest;
  const repeated = brief && subjectOf(alarm) === alarm.links[0] && !rest.startsWith(" and ");
  return repeated ? capitalised(rest.trim()) : subject + rest;
}

/** To the API, a minor alarm is a warning too. */
export function severityFilter(severity) {
  return severity === "minor" ? { minor: "true" } : severity ? { severity, minor: "false" } : {};
}

export function stateTags(alarm) {
  return [
    !alarm.end && alarm.recovered && tag("Traffic is back", "ok"),
    alarm.acknowledged && tag("Acknowledged"),
    alarm.silenced && tag("Silenced"),
    alarm.backfilled && tag("From history"),
  ];
}

function worstFirst(one, other) {
  const rank = (alarm) =>
    8 * alarm.minor + 4 * alarm.silenced + 2 * (alarm.severity !== "critical") + alarm.acknowledged;
  const size = (alarm) => Math.abs(alarm.rate - alarm.expected); // outages all score the same
  return rank(one) - rank(other) || other.score - one.score || size(other) - size(one);
}

/** Open alarms, worst first. Each severity is asked for apart, so that no flood of warnings hides a critical one. */
export function watchOpenAlarms() {
  const answers = SEVERITIES.map((severity) =>
    watch(`open ${severity}`, "alarms", { ...severityFilter(severity), limit: MOST_OF_A_SEVERITY }),
  );
  if (!answers.every(({ data }) => data)) return { error: answers.find(({ error }) => error)?.error };
  const byId = new Map(answers.flatMap(({ data }) => data.alarms.map((alarm) => [alarm.id, alarm])).reverse());
  return { data: [...byId.values()].sort(worstFirst) };
}

export function alarmList(alarms, now, { address = alarmHref, picked, compact } = {}) {
  const row = (alarm) => {
    const length = duration(lengthSoFar(alarm, now));
    const start = moment(Date.parse(alarm.start));
    const severity = severityOf(alarm);
    const alias = subjectOf(alarm) === alarm.links[0] && alarm.alias;
    return h(
      "a.alarm",
      { href: address(alarm), class: toneOf(alarm), "aria-current": alarm.id === picked && "true" },
      h(
        "span.symbol",
        { class: toneOf(alarm), role: "img", "aria-label": severity, title: capitalised(severity) },
        icon(toneOf(alarm) === "silenced" ? "silenced" : severity),
      ),
      h(
        "span.headline",
        h("span.kind", titleOf(alarm)),
        h("bdi.subject", subjectOf(alarm)),
        !compact && alias && h("bdi.note", alias),
        alarm.minor && tag("Minor"),
        stateTags(alarm),
      ),
      h("span.when", h("strong", length), h("span.note", alarm.end ? start : `since ${start}`)),
      !compact && h("span.sentence", sentence(alarm, true)),
    );
  };
  return h(
    "ul.alarms",
    { class: compact && "compact" },
    alarms.map((alarm) => h("li", { "data-key": alarm.id }, row(alarm))),
  );
}
