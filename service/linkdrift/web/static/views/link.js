// One link: its traffic, what each detector makes of it, and where it is heading.

import { href, portHref } from "../address.js";
import { watch } from "../api.js";
import { h } from "../dom.js";
import { change, count, dotted, fixed, percent, plural, rate, unitOf } from "../format.js";
import { portOf } from "../names.js";
import { actionButton, relearn } from "../parts/actions.js";
import { forecastCard } from "../parts/forecast.js";
import {
  baselineCharts,
  changeFinderCharts,
  detailNote,
  ewmaChart,
  rangeText,
  scoreChart,
  shadesOf,
  trafficChart,
  trafficLegend,
  watchHistory,
} from "../parts/history.js";
import { pastCard } from "../parts/past.js";
import { bar, card, choices, chosen, empty, heading, loaded, tag, tiles } from "../parts/pieces.js";
import { rangeBar, sameSpan, spanOf } from "../parts/range.js";
import { ONCE_A_WEEK, scoreBadge, scoreLegend } from "../parts/scores.js";
import { silenceName } from "../parts/silencing.js";
import { alarmsCard, openAlarmsCard, watchAlarmsIn, watchTroubles } from "../parts/troubles.js";
import { hasStopped } from "../service.js";
import { duration, HOUR, moment, SECOND } from "../time.js";
import { estimateView } from "./estimate.js";

const LEAST_TO_FORECAST = 13; // the route takes twelve points, and the newest may not be final

function figures(series, trouble) {
  const { metric, capacity_bps: capacity } = series;
  const used = metric === "bytes" && capacity && series.rate != null && (series.rate * 8) / capacity;
  const difference = series.expected > 0 && `${change(series.rate, series.expected)} from expected`;
  const standing = series.warming
    ? "warming up"
    : series.final
      ? `${ONCE_A_WEEK} comes about once a week`
      : "provisional";
  return tiles(
    [
      "Newest rate",
      rate(series.rate, metric),
      [series.time && moment(Date.parse(series.time)), difference].filter(Boolean).join(" · "),
      trouble?.isCulprit && trouble.tone,
    ],
    ["Expected", rate(series.expected, metric), rangeText(series, metric) ?? "not known yet"],
    ["Score", scoreBadge(series.score), trouble ? `now; its alarm reached ${fixed(trouble.alarm.score)}` : standing],
    typeof used === "number" && capacity
      ? ["Of capacity", percent(used), `of ${rate(capacity / 8, metric)}`]
      : ["Points", count(series.points), "taken in"],
  );
}

function warmUp({ warm_up, warming, points }) {
  if (warm_up >= 1) return null;
  const state = warming ? "It has no score yet" : "It is scored already, and more detectors join as it learns";
  const progress = { role: "progressbar", "aria-label": "Warm-up", "aria-valuenow": Math.floor(warm_up * 100) };
  const text = h(
    "p",
    h("strong", `Warming up: ${Math.floor(warm_up * 100)}%. `),
    h("span.note", `${state}; ${plural(points, "point")} so far.`),
  );
  return h("section.card.warm-up", { "data-key": "warm-up" }, text, h("div", progress, bar(warm_up)));
}

function charts(series, service) {
  const { link, metric } = series;
  const newest = series.time ? Date.parse(series.time) : service.now;
  // A link that has stopped shows its gap; but in a replay the others may be years away.
  const latest = service.newest - newest < 6 * HOUR ? Math.max(newest, service.newest) : newest;
  const young = series.points * series.step_seconds * SECOND;
  const span = spanOf(latest, young < HOUR ? "1h" : young < 6 * HOUR ? "6h" : "24h");
  const history = watchHistory("history", series, span);
  const alarms = watchAlarmsIn({ link }, span);
  const frame = {
    start: span.start,
    end: span.end,
    shades: shadesOf(alarms.data?.alarms ?? [], series, span.end),
  };
  const hurst =
    series.hurst > 0 &&
    `H is ${fixed(series.hurst, 2)}: above 0.5 traffic has long memory, and the limits widen to allow for it.`;
  return [
    rangeBar(span, latest),
    card(
      metric === "bytes" ? "Traffic" : "Rate",
      { note: `In ${unitOf(metric)}.`, tools: trafficLegend() },
      loaded(history, (data) => trafficChart(data, metric, frame), 9),
    ),
    card(
      "Score and detectors",
      { note: detailNote(history.data), tools: scoreLegend() },
      loaded(history, (data) => scoreChart(data, frame), 6),
    ),
    alarmsCard(alarms, { link }, span, service),
    h(
      "div.halves",
      card(
        "EWMA chart",
        { note: hurst },
        loaded(history, (data) => ewmaChart(data, frame), 6),
      ),
      series.points >= LEAST_TO_FORECAST
        ? forecastCard(series)
        : card("Forecast", {}, empty("Too few points to forecast from")),
    ),
    card(
      "ChangeFinder",
      { note: "Log losses, in nats. One odd point lifts the outlier score; a run of them lifts the change score." },
      loaded(history, (data) => changeFinderCharts(data, frame), 4),
    ),
    card(
      "Baseline",
      { note: "The expected rate is built on a trend, times a factor for the day and one for its time." },
      loaded(history, (data) => baselineCharts(data, metric, frame), 4),
    ),
    metric === "bytes" && pastCard(series),
  ];
}

export function linkView({ parameters: { name, network } }, service) {
  const missing = empty(
    "There is no such link",
    ["Nothing has been sent for ", h("bdi", name), ". ", h("a", { href: href("links") }, "List all links")],
    "search",
  );
  if (!name) return { title: "Link", body: missing };
  const draw = ({ scores }) => {
    if (!scores.length) return network ? estimateView(name, network) : missing;
    const metrics = scores.map((series) => series.metric).sort();
    const metric = chosen("metric", metrics, metrics.includes("bytes") ? "bytes" : metrics[0]);
    const series = scores.find((each) => each.metric === metric);
    const troubles = watchTroubles().ofLink(name);
    const { device, direction } = series.labels;
    const facts = [
      device && direction && h("a", { href: portHref(portOf(name), sameSpan()) }, "The whole port"),
      series.alias && h("bdi", series.alias),
      series.network && h("a", { href: href("network", { name: series.network }) }, h("bdi", series.network)),
      series.source && h("bdi", `from ${series.source}`),
      series.step_seconds && `a point every ${duration(series.step_seconds * SECOND)}`,
    ];
    const tools = [
      metrics.length > 1 && choices("metric", metrics, metric),
      actionButton(service, "Silence", () => silenceName(name)),
      actionButton(service, "Learn anew", () => relearn(name)),
    ];
    return [
      heading(
        [h("bdi", name), hasStopped(series, service) && tag("Not reporting", "warning")],
        dotted(...facts),
        tools,
      ),
      openAlarmsCard(troubles, service),
      figures(series, troubles[0]),
      warmUp(series),
      charts(series, service),
    ];
  };
  return { title: name, body: loaded(watch(`link ${name}`, "scores", { link: name }), draw, 10) };
}
