// One alarm: the evidence, and what can be done about it.

import { hereWith, href, linkHref } from "../address.js";
import { watch } from "../api.js";
import { h } from "../dom.js";
import { capitalised, change, count, fixed, rate, unitOf } from "../format.js";
import { acceptAsNormal, acknowledge, actionButton, silenceAlarm, withdrawAcknowledgement } from "../parts/actions.js";
import {
  flowName,
  isFinding,
  kindOf,
  lengthSoFar,
  sentence,
  severityOf,
  stateTags,
  subjectOf,
  titleOf,
  toneOf,
} from "../parts/alarms.js";
import {
  detectorDescription,
  detectorName,
  detectorsIn,
  highestOf,
  shadesOf,
  trafficChart,
  trafficLegend,
  watchHistory,
} from "../parts/history.js";
import { icon } from "../parts/icons.js";
import { DISCOVERED, linksOn, mapLegend, networkMap, watchEstimates, watchMarks, watchSmallMap } from "../parts/map.js";
import { bar, card, empty, linkName, loaded, table, tag, tiles } from "../parts/pieces.js";
import { spanParameters } from "../parts/range.js";
import { LEVELS, levelClass, scoreBadge } from "../parts/scores.js";
import { duration, moment, SECOND, spanText } from "../time.js";

const LEAD_STEPS = 60; // of calm traffic before the alarm, at the least
const LINKS_SHOWN = 40;
const UNRECOVERED = { merged: "Merged", new_normal: "Ended, not recovered" };

function actions(alarm, service) {
  if (alarm.end) return null;
  return [
    alarm.acknowledged
      ? actionButton(service, "Withdraw acknowledgement", () => withdrawAcknowledgement(alarm))
      : actionButton(service, "Acknowledge", () => acknowledge(alarm), "primary"),
    alarm.silenced
      ? h("a.button", { href: href("silences") }, "See the silences")
      : actionButton(service, "Silence", () => silenceAlarm(alarm)),
    alarm.kind !== "silent" && actionButton(service, "New normal", () => acceptAsNormal(alarm)),
  ];
}

function toolLink({ name, url }) {
  return h("a.button", { href: url, target: "_blank", rel: "noopener noreferrer" }, h("bdi", name), icon("outside"));
}

function head(alarm, service) {
  const tags = [
    alarm.minor ? tag("Minor") : tag(capitalised(alarm.severity), alarm.severity),
    alarm.role && tag(`${capitalised(alarm.role)} port`),
    alarm.end && (UNRECOVERED[alarm.end_reason] ? tag(UNRECOVERED[alarm.end_reason]) : tag("Ended", "ok")),
    stateTags(alarm),
  ];
  const title = h(
    "div",
    h("h1", h("span", `${titleOf(alarm)}: `, h("bdi", subjectOf(alarm))), tags),
    h("p.lead", sentence(alarm)),
    alarm.tools.length > 0 && h("p.other-tools", alarm.tools.map(toolLink)),
  );
  const verdict = h("div.verdict", h("span.symbol", { class: toneOf(alarm) }, icon(severityOf(alarm))), title);
  return h("div.heading", { "data-key": "heading" }, verdict, h("div.tools", actions(alarm, service)));
}

function figures(alarm, series, now) {
  const { metric } = alarm;
  const start = moment(Date.parse(alarm.start));
  const length = duration(lengthSoFar(alarm, now));
  const over = alarm.end ?? alarm.recovered;
  const time = over
    ? ["Lasted", length, spanText(Date.parse(alarm.start), Date.parse(over))]
    : ["Open for", length, `since ${start}`];
  const seenAs =
    titleOf(alarm) === kindOf(alarm) ? "as the counters show it" : `seen as: ${kindOf(alarm).toLowerCase()}`;
  const harm = [
    alarm.cause && ["Cause", titleOf(alarm), seenAs],
    alarm.lost_bps != null && ["Traffic lost", rate(alarm.lost_bps / 8, "bytes")],
    alarm.moved_bps > 0 && ["Traffic moved", rate(alarm.moved_bps / 8, "bytes"), "to other paths"],
  ];
  if (alarm.kind === "silent") {
    const last = series?.time && ["Newest rate", rate(series.rate, metric), moment(Date.parse(series.time))];
    return tiles(time, ...harm, ["Links", count(alarm.links.length), series?.source && `from ${series.source}`], last);
  }
  if (isFinding(alarm)) {
    return tiles(
      time,
      ...harm,
      alarm.rate != null && ["Measured", rate(alarm.rate, metric)],
      alarm.expected != null && ["Expected", rate(alarm.expected, metric)],
      ["Highest score", scoreBadge(alarm.score)],
    );
  }
  const against = alarm.kind === "saturation" ? "Capacity" : "Expected";
  const score = [
    "Highest score",
    scoreBadge(alarm.score),
    series?.score != null && !alarm.end && `now ${fixed(series.score)}`,
  ];
  if (harm.some(Boolean)) {
    const note = alarm.expected != null && `${against.toLowerCase()}: ${rate(alarm.expected, metric)}`;
    return tiles(time, ...harm, ["Measured", rate(alarm.rate, metric), note], score);
  }
  return tiles(
    time,
    [
      "At the highest score",
      rate(alarm.rate, metric),
      alarm.expected > 0 && `${change(alarm.rate, alarm.expected)} from ${against.toLowerCase()}`,
    ],
    [against, rate(alarm.expected, metric), "at that time"],
    score,
  );
}

function spanAround(alarm, series, service) {
  const step = (series.step_seconds ?? 60) * SECOND;
  const start = Date.parse(alarm.start);
  const newest = Math.max(
    Date.parse(series.time) || 0,
    start,
    alarm.kind === "silent" ? Math.floor(service.now / step) * step : 0,
  );
  const end = alarm.end ? Date.parse(alarm.end) : newest;
  const margin = Math.max(2 * (end - start), LEAD_STEPS * step);
  return { start: Math.max(start - margin, 0), end: Math.min(end + margin / 2, Math.max(newest, end)) };
}

function detectorsCard(alarm, history) {
  const draw = (data) => {
    const [start, end] = [Date.parse(alarm.start), alarm.end ? Date.parse(alarm.end) : Infinity];
    const during = data.rows.filter(({ time }) => time >= start && time <= end);
    const peaks = detectorsIn({ rows: during }).map((name) => ({
      name,
      score: highestOf(during, name),
    }));
    if (!peaks.length) return empty("No detector has a score for it");
    const top = Math.max(LEVELS.at(-1), ...peaks.map(({ score }) => score));
    const columns = [
      [
        "Detector",
        ({ name }) => [
          h("strong", detectorName(name)),
          alarm.detectors.includes(name) && tag("Agrees", "accent"),
          h("p.note", detectorDescription(name)),
        ],
        "grow",
      ],
      [
        "Highest score",
        ({ score }) => h("span.gauge", bar(score / top, levelClass(score)), scoreBadge(score)),
        "number",
      ],
    ];
    return table(
      columns,
      peaks.sort((one, other) => other.score - one.score),
    );
  };
  const notes = [
    alarm.detectors.length > 0 && `Seen by ${alarm.detectors.map(detectorName).join(", ")}.`,
    alarm.links.length > 1 && "The scores are of the first link; a detector may agree on another.",
  ];
  return card("Detectors", { note: notes.filter(Boolean).join(" ") }, loaded(history, draw, 5));
}

function suspectsCard(alarm, flow) {
  const name = (suspect) => [
    h("a", { href: hereWith({ flow: suspect.flow }) }, h("bdi", flowName(suspect.flow))),
    suspect.flow === flow && tag("On the map", "accent"),
  ];
  const columns = [
    ["Flow", name, "grow"],
    ["Change", (suspect) => `${suspect.change > 0 ? "+" : ""}${rate(suspect.change, alarm.metric)}`, "number"],
    ["Evidence", (suspect) => fixed(suspect.score), "number"],
  ];
  return card("Suspect flows", { note: "The likeliest first." }, table(columns, alarm.suspects));
}

function mapCard(alarm, name, flow) {
  // Errors and discards are seldom counted where a cable's traffic is sent, so a finding is shown on the traffic.
  const metric = isFinding(alarm) ? "bytes" : alarm.metric;
  const answer = watchSmallMap(name, metric);
  if (!answer) return null;
  if (name === DISCOVERED && !(answer.data && linksOn(answer.data).has(alarm.links[0]))) return null;
  const marks = watchMarks(name, alarm, flow);
  const draw = (network) => [
    networkMap(network, (width) => Math.min(width * 0.85, 320), { marks, estimates: watchEstimates(network) }),
    mapLegend(network, marks),
  ];
  const address = href("network", {
    name,
    metric: metric === "bytes" ? null : metric,
    alarm: alarm.id,
    flow: flow === alarm.flow ? null : flow,
  });
  const note = flow ? `The path of ${flowName(flow)}.` : null;
  return card("Where", { note, tools: h("a", { href: address }, "Open the network") }, loaded(answer, draw, 7));
}

function linksCard({ links, metric, alias }, span) {
  const item = (link, at) => h("li", linkName(linkHref(link, metric, span), link, at === 0 && alias));
  const more = links.length > LINKS_SHOWN && h("footer.note", `and ${count(links.length - LINKS_SHOWN)} more`);
  return card(
    "Links",
    { note: links.length > 1 && "The likeliest culprit first." },
    h("ul.chips", links.slice(0, LINKS_SHOWN).map(item)),
    more,
  );
}

function evidence(alarm, series, flow, service) {
  const span = spanAround(alarm, series, service);
  const history = watchHistory("evidence", series, span);
  const frame = { ...span, shades: shadesOf([alarm], series, span.end) };
  // An open alarm's link is best seen live; an ended one's, as it was.
  const then = alarm.end ? spanParameters(span.start, span.end) : {};
  const note = [
    h("a", { href: linkHref(series.link, series.metric, then) }, h("bdi", series.link)),
    `, in ${unitOf(series.metric)}.`,
  ];
  const network = series.network || service.networks.find((name) => name === DISCOVERED);
  const cards = [
    (alarm.detectors.length > 0 || (alarm.kind !== "silent" && !isFinding(alarm))) && detectorsCard(alarm, history),
    network && mapCard(alarm, network, flow),
    alarm.suspects.length > 0 && suspectsCard(alarm, flow),
    linksCard(alarm, then),
  ];
  const seen = loaded(history, (data) => trafficChart(data, series.metric, frame), 9);
  return [card("What was seen", { note, tools: trafficLegend() }, seen), h("div.halves", cards)];
}

export function alarmView({ id, parameters }, service) {
  // The id is still escaped as the address had it; escaping what remains keeps it one part of the path.
  const answer =
    id && watch(`alarm ${id}`, `alarms/${id.replace(/[^\w%~-]/g, (text) => `%${text.charCodeAt(0).toString(16)}`)}`);
  if (!answer || answer.error?.status === 404) {
    const hint = [
      "It may be older than the history that is kept. ",
      h("a", { href: href("alarms") }, "List the alarms"),
    ];
    return { title: "Alarm", body: empty("There is no such alarm", hint, "search") };
  }
  const draw = (alarm) => {
    const found = watch(`series of ${id}`, "scores", { link: alarm.links[0], metric: alarm.metric });
    const series = found.data?.scores[0];
    const flow = alarm.suspects.find((suspect) => suspect.flow === parameters.flow)?.flow ?? alarm.flow;
    const gone = empty("The link is gone", "It was deleted or has expired, and its history with it.");
    return [
      head(alarm, service),
      figures(alarm, series, service.now),
      loaded(found, () => (series ? evidence(alarm, series, flow, service) : gone), 9),
    ];
  };
  return {
    title: answer.data ? `${titleOf(answer.data)}: ${subjectOf(answer.data)}` : "Alarm",
    body: loaded(answer, draw, 10),
  };
}
