import { watch } from "../api.js";
import { h } from "../dom.js";
import { bits, capitalised, percent, rate, shown, unitOf } from "../format.js";
import { duration, lengthOf, MINUTE } from "../time.js";
import { chart, legend } from "./chart.js";
import { outlookText } from "./filling.js";
import { rangeText, timeline, watchHistory } from "./history.js";
import { card, choices, chosen, loaded } from "./pieces.js";

const HORIZONS = ["12h", "2d", "7d", "30d"];
const MOST_DRAWN = 1000;
const FAR_BELOW = 4; // a capacity this many times the traffic would flatten the chart, so it is only named

/** The peak is that of the horizon alone, so the busy level of the past week stands beside it. */
function verdict({ points }, { link, metric, capacity_bps }, horizon) {
  if (metric !== "bytes") return null;
  if (!capacity_bps) return "Its capacity is not known, so neither is when it will fill.";
  const peak = points.reduce((highest, point) => Math.max(highest, point.expected), 0);
  const row = watch(`capacity of ${link}`, "capacity", { link }, { every: 5 * MINUTE }).data?.links[0];
  return [
    `In the next ${duration(lengthOf(horizon))} it should peak at ${percent((peak * 8) / capacity_bps)} of its ${bits(capacity_bps)}. `,
    row && outlookText(row),
  ];
}

function forecastChart(outlook, past, series, start) {
  const { metric, capacity_bps } = series;
  const stride = Math.ceil(outlook.points.length / MOST_DRAWN);
  const ahead = timeline(outlook.points.filter((_, at) => at % stride === 0));
  const highest = Math.max(...ahead.rows.map((row) => row.upper), ...(past?.rows ?? []).map((row) => row.rate ?? 0));
  const capacity =
    metric === "bytes" && capacity_bps && capacity_bps < FAR_BELOW * shown(highest, metric) && capacity_bps;
  const describe = (time) => {
    const point = ahead.at(time);
    if (!point) return [["Measured", rate(past.at(time).rate, metric)]];
    return [
      ["Forecast", rate(point.expected, metric)],
      [`${percent(outlook.coverage)} range`, rangeText(point, metric)],
    ];
  };
  const lines = [
    past?.line("rate", metric, { tone: "accent", width: 1 }),
    ahead.line("expected", metric, { tone: "forecast", width: 2 }),
  ];
  const figure = {
    ...{ start, end: ahead.rows.at(-1).time, lines: lines.filter(Boolean), band: ahead.band(metric), describe },
    ...(capacity && {
      rules: [{ value: capacity, tone: "critical" }],
      axis: { autorangeoptions: { include: capacity * 1.05 } },
    }),
  };
  const keys = legend(
    ["line", "Measured"],
    ["forecast", "Forecast"],
    ["band", `${percent(outlook.coverage)} range`],
    capacity && ["capacity", "Capacity"],
  );
  const notes = outlook.notes.map((note) => `${capitalised(note)}. `);
  return [chart("The forecast", "medium", figure), h("footer", keys, h("span.note", notes))];
}

export function forecastCard(series) {
  const { link, metric } = series;
  const horizon = chosen("horizon", HORIZONS);
  const outlook = watch(
    JSON.stringify(["forecast", link, metric, horizon]),
    "forecast",
    { link, metric, horizon },
    { every: 5 * MINUTE },
  );
  const end = Date.parse(series.time);
  const start = Math.max(end - lengthOf(horizon), 0);
  const past = watchHistory("before the forecast", series, { start, end }).data;
  const note = (outlook.data && verdict(outlook.data, series, horizon)) || `In ${unitOf(metric)}.`;
  const body = loaded(outlook, (data) => forecastChart(data, past, series, start), 6);
  return card("Forecast", { note, tools: choices("horizon", HORIZONS, horizon) }, body);
}
