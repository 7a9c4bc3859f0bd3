// Every series, highest score first, a page at a time.

import { linkHref } from "../address.js";
import { watch } from "../api.js";
import { h } from "../dom.js";
import { change, count, rate, UNKNOWN } from "../format.js";
import { empty, heading, linkName, loaded, menu, pager, searchBox, table, tag, utilisation } from "../parts/pieces.js";
import { scoreBadge } from "../parts/scores.js";
import { hasStopped } from "../service.js";
import { moment } from "../time.js";

const PAGE = 50;

function standing(series, service) {
  if (hasStopped(series, service)) return tag("Not reporting", "warning");
  return series.warming ? tag("Warming") : scoreBadge(series.score);
}

const columns = (service) => [
  [
    "Link",
    ({ link, metric, alias }) => linkName(linkHref(link, metric), link, metric !== "bytes" && metric, alias),
    "grow",
  ],
  ["Rate", (series) => rate(series.rate, series.metric), "number"],
  ["Expected", (series) => rate(series.expected, series.metric), "number minor"],
  ["Difference", (series) => change(series.rate, series.expected), "number minor"],
  [
    "Of capacity",
    (series) => utilisation(series.rate, series.metric === "bytes" && series.capacity_bps),
    "number minor",
  ],
  ["Newest point", (series) => (series.time ? moment(Date.parse(series.time)) : UNKNOWN), "number minor"],
  ["Score", (series) => standing(series, service), "number"],
];

export function linksView({ parameters: { search, metric, cursor } }, service) {
  const answer = watch("links", "scores", { search, metric, cursor, limit: PAGE });
  const nothing = service.series
    ? empty("No link matches", "Search looks in names and descriptions.", "search")
    : empty("No links yet", h("a", { href: "#/setup" }, "Send the first data"));
  const draw = ({ scores, next_cursor }) => [
    scores.length ? table(columns(service), scores) : nothing,
    pager(next_cursor),
  ];
  const filters = [searchBox(), service.metrics.length > 1 && menu("metric", service.metrics, "All metrics")];
  const head = heading("Links", `${count(service.series)} series, the highest score first`, filters);
  return { title: "Links", body: [head, h("section.card", loaded(answer, draw, 10))] };
}
