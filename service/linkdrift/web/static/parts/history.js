// The charts of one series' history.

import { watch } from "../api.js";
// biome-ignore lint/correctness/noUnresolvedImports: the server writes it from the list of detectors
import { DETECTORS } from "../detectors.js";
import { h } from "../dom.js";
import { fixed, rate, shown } from "../format.js";
import { iso, MINUTE, SECOND } from "../time.js";
import { severityOf } from "./alarms.js";
import { chart, legend } from "./chart.js";
import { strip } from "./heat.js";
import { empty } from "./pieces.js";
import { ONCE_A_WEEK } from "./scores.js";

const MOST_POINTS = window.innerWidth < 760 ? 480 : 1500; // about one to a pixel
const GAP_STEPS = 2.5; // points further apart are not joined; thinned ones can be two buckets apart
const CROWDED = 500; // points; a thick line through more would hide the band
const WIDEST_BAND = 2.5; // times the highest rate; beyond that the band is cut off, or it would flatten the traffic
const STRIP_BUCKETS = 240;
const WHY_NO_DETAIL = "This starts once the link has warmed up, and after a day it is kept only around alarms.";

export const detectorName = (name) => DETECTORS[name]?.title ?? name;
export const detectorDescription = (name) => DETECTORS[name]?.description;

/** Points with their times as numbers, and a blank one in each gap. */
export function timeline(points, spacing = Infinity) {
  const rows = [];
  for (const point of points) {
    const time = Date.parse(point.time);
    if (time - rows.at(-1)?.time > GAP_STEPS * spacing) rows.push({ time: rows.at(-1).time + spacing, detectors: {} });
    rows.push({ ...point, time });
  }
  const times = rows.map((row) => row.time);
  const column = (name, metric) => rows.map((row) => shown(row[name], metric));
  return {
    rows,
    has: (name) => rows.some((row) => row[name] != null),
    at: (time) => rows[times.indexOf(time)],
    line: (name, metric, look) => ({ times, values: column(name, metric), ...look }),
    band: (metric) => ({ times, lower: column("lower", metric), upper: column("upper", metric) }),
  };
}

export function watchHistory(name, series, { start, end }) {
  const { link, metric } = series;
  const asked = { link, metric, start: iso(start), end: iso(end), thin: MOST_POINTS };
  // A new point moves the range, and that asks again at once.
  const answer = watch(JSON.stringify([name, link, metric]), "history", asked, { every: MINUTE / 4 });
  const step = (series.step_seconds ?? Infinity) * SECOND;
  const spacing = Math.max(step, (answer.data?.bucket_seconds ?? 0) * SECOND);
  return { ...answer, data: answer.data && { ...timeline(answer.data.points, spacing), spacing } };
}

export function rangeText(point, metric) {
  if (point.lower == null || point.upper == null) return null;
  const [lower, upper] = [rate(point.lower, metric), rate(point.upper, metric)];
  const [digits, unit] = lower.split(/ (.*)/s);
  return `${!point.lower || upper.endsWith(` ${unit}`) ? digits : lower} to ${upper}`;
}

export function shadesOf(alarms, series, end) {
  const step = (series?.step_seconds ?? 0) * SECOND;
  // A point's time is the end of its interval, so the trouble began a step before.
  const shade = (alarm) => ({
    from: Date.parse(alarm.start) - step,
    to: alarm.end ? Date.parse(alarm.end) : end,
    tone: severityOf(alarm),
  });
  return alarms.map(shade);
}

export function trafficLegend() {
  return legend(
    ["line", "Measured"],
    ["expected", "Expected"],
    ["band", "Usual range"],
    ["muted shaded", "Minor"],
    ["warning shaded", "Warning"],
    ["critical shaded", "Critical"],
  );
}

/** `frame` is what a view's charts share: `start`, `end` and `shades`. */
export function trafficChart(history, metric, frame) {
  if (!history.rows.length) return empty("No points in this range");
  const describe = (time) => {
    const point = history.at(time);
    return [
      ["Measured", rate(point.rate, metric)],
      ["Expected", rate(point.expected, metric)],
      point.lower != null && ["Usual range", rangeText(point, metric)],
      ["Score", fixed(point.score)],
    ];
  };
  const lines = [
    history.line("expected", metric, { tone: "expected", width: 1.2 }),
    history.line("rate", metric, { tone: "accent", width: history.rows.length > CROWDED ? 1 : 1.7 }),
  ];
  const band = history.band(metric);
  const highest = Math.max(...lines.flatMap((line) => line.values));
  const top = Math.min(Math.max(highest, ...band.upper), WIDEST_BAND * highest) || 10;
  // It starts just under zero, so that an outage's line is not lost in the edge.
  const axis = { range: [-0.015 * top, 1.06 * top], tickformat: top < 1000 ? "~g" : "~s" };
  return chart("The measured rate, with its expected range", "tall", { ...frame, lines, band, describe, axis });
}

/** A note for a range that has old points, whose detectors' figures are no longer kept. */
export function detailNote(history) {
  const lacksDetail = (row) => row.score != null && Object.values(row.detectors).every((score) => score == null);
  return history?.rows.some(lacksDetail) && "After a day, each detector's figures are kept only around alarms.";
}

export function detectorsIn(history) {
  return [
    ...new Set(
      history.rows.flatMap(({ detectors }) => Object.keys(detectors).filter((name) => detectors[name] != null)),
    ),
  ];
}

export function highestOf(rows, detector) {
  return Math.max(...rows.map((row) => row.detectors[detector] ?? -Infinity));
}

export function scoreChart(history, frame) {
  if (!history.has("score")) return empty("No scores in this range", "A link has none until it has warmed up.");
  const names = detectorsIn(history);
  const describe = (time) => {
    const { score, detectors } = history.at(time);
    return [["Score", fixed(score)], ...names.map((name) => [detectorName(name), fixed(detectors[name])])];
  };
  const top = Math.max(ONCE_A_WEEK + 1, ...history.rows.map((row) => row.score ?? 0));
  const lines = [history.line("score", null, { tone: "text", width: 1.2 })];
  const lane = (name) => {
    const label = h("span", h("strong", detectorName(name)), " ", h("span.hint", detectorDescription(name)));
    const highest = h("span", `highest ${fixed(highestOf(history.rows, name))}`);
    return h("div", h("p.note", label, highest), detectorStrip(history, name, frame));
  };
  return [
    chart("The score", "short", {
      ...frame,
      lines,
      describe,
      rules: [{ value: ONCE_A_WEEK, tone: "faint" }],
      axis: { range: [0, top * 1.08], tickformat: "~g" },
    }),
    h("div.lanes", names.map(lane)),
  ];
}

function detectorStrip({ rows, spacing }, name, { start, end }) {
  // Buckets any narrower than the points' spacing would leave holes where nothing is missing.
  const buckets = Math.max(1, Math.min(STRIP_BUCKETS, Math.floor((end - start) / spacing)));
  const width = (end - start) / buckets;
  const scores = Array(buckets).fill(null);
  for (const { time, detectors } of rows) {
    const at = Math.ceil((time - start) / width) - 1;
    if (detectors[name] != null && at in scores) scores[at] = Math.max(scores[at] ?? -Infinity, detectors[name]);
  }
  return strip(detectorName(name), scores, start, width);
}

export function ewmaChart(history, frame) {
  if (!history.rows.some((row) => row.chart_limit > 0)) return empty("No chart in this range", WHY_NO_DETAIL);
  const { times, values: upper } = history.line("chart_limit");
  const lower = upper.map((limit) => limit && -limit);
  const limits = [upper, lower].map((values) => ({ times, values, tone: "expected", width: 1 }));
  const describe = (time) => {
    const point = history.at(time);
    return [
      ["EWMA", fixed(point.chart, 2)],
      ["Limits", `±${fixed(point.chart_limit, 2)}`],
      ["H", fixed(point.hurst, 2)],
    ];
  };
  const lines = [...limits, history.line("chart", null, { tone: "accent", width: 1.2 })];
  return chart("The EWMA chart and its limits", "medium", {
    ...frame,
    lines,
    band: { times, lower, upper },
    describe,
    axis: { tickformat: "~g" },
  });
}

export function changeFinderCharts(history, frame) {
  if (!history.has("outlier_score")) return empty("No scores in this range", WHY_NO_DETAIL);
  const stage = (name, title) => {
    const figure = {
      ...frame,
      lines: [history.line(name, null, { tone: "accent", width: 1.2 })],
      describe: (time) => [[title, fixed(history.at(time)[name], 2)]],
      axis: { autorange: true, rangemode: "normal", tickformat: "~g" },
    };
    return h("div", h("h3", title), history.has(name) ? chart(title, "short", figure) : empty("Not learned yet"));
  };
  return h("div.stages", stage("outlier_score", "Outlier score"), stage("change_score", "Change score"));
}

export function baselineCharts(history, metric, frame) {
  if (!history.has("trend")) return empty("No baseline in this range", "It starts once the link has warmed up.");
  const part = (name, title, unit) => {
    const text = (value) => (unit ? rate(value, unit) : `×${fixed(value, 2)}`);
    const line = history.line(name, unit, { tone: "accent" });
    const known = line.values.filter((value) => value != null);
    const range = [0.97 * Math.min(0.9, ...known), 1.03 * Math.max(1.1, ...known)];
    const figure = {
      ...frame,
      shades: [],
      lines: [line],
      describe: (time) => [[title, text(history.at(time)[name])]],
      rules: unit ? [] : [{ value: 1, tone: "faint" }],
      axis: unit ? {} : { range, tickformat: ".3~f", tickprefix: "×" },
    };
    return h("div", h("h3", title), history.has(name) ? chart(title, "short", figure) : empty("Not learned yet"));
  };
  return h(
    "div.thirds",
    part("trend", "Trend", metric),
    part("weekly", "Day of the week"),
    part("daily", "Time of day"),
  );
}
