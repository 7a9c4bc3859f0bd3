// A link that nobody measures, as the rest of its network tells it.

import { here, href } from "../address.js";
import { watch } from "../api.js";
import { h } from "../dom.js";
import { rate, unitOf } from "../format.js";
import { chart, legend } from "../parts/chart.js";
import { rangeText, timeline } from "../parts/history.js";
import { card, empty, heading, loaded, tag, tiles } from "../parts/pieces.js";
import { MINUTE, moment } from "../time.js";

const POINTS = 720;

export function estimateView(link, name) {
  const { metric = "bytes" } = here().parameters;
  const answer = watch(
    JSON.stringify(["estimate", link, metric]),
    "network/estimates",
    { name, link, metric, points: POINTS },
    { every: MINUTE },
  );
  const draw = ({ estimates: [estimate] }) => {
    if (!estimate?.points.length)
      return empty("No estimate", "The measured links do not say enough about this one.", "info");
    const past = timeline(estimate.points);
    const last = past.rows.at(-1);
    const describe = (time) => [
      ["Estimated", rate(past.at(time).rate, metric)],
      ["95% range", rangeText(past.at(time), metric)],
    ];
    const figure = {
      start: past.rows[0].time - 1,
      end: last.time,
      lines: [past.line("rate", metric, { tone: "forecast" })],
      band: past.band(metric),
      describe,
    };
    const tools = legend(["forecast", "Estimated"], ["band", "95% range"]);
    return [
      tiles(
        ["Estimated rate", `≈ ${rate(last.rate, metric)}`, moment(last.time)],
        ["At least", rate(last.lower, metric), "95% range"],
        ["At most", rate(last.upper, metric), "95% range"],
        [
          "Model",
          estimate.model,
          estimate.model === "far-end" ? "counted at the cable's other end" : "kriged from the measured links",
        ],
      ),
      card("Estimated traffic", { note: `In ${unitOf(metric)}.`, tools }, chart("The estimated rate", "tall", figure)),
    ];
  };
  const note = ["Estimated from the other links of ", h("a", { href: href("network", { name }) }, h("bdi", name))];
  return [heading([h("bdi", link), tag("Not measured")], note), loaded(answer, draw, 8)];
}
