// What is wrong, where, and since when.

import { href, linkHref } from "../address.js";
import { watch } from "../api.js";
import { h } from "../dom.js";
import { count, plural } from "../format.js";
import { alarmList, watchOpenAlarms } from "../parts/alarms.js";
import { strip, timeAxis } from "../parts/heat.js";
import { icon } from "../parts/icons.js";
import { mapLegend, networkMap, watchEstimates, watchSmallMap } from "../parts/map.js";
import { card, empty, loaded, menu, searchBox, skeleton, tag } from "../parts/pieces.js";
import { rangeChoices, spanOf, spanParameters } from "../parts/range.js";
import { scoreLegend } from "../parts/scores.js";
import { duration, iso, MINUTE, moment, SECOND } from "../time.js";

const ALARMS_SHOWN = 6;
const MINOR_SHOWN = 3;
const ROWS_BESIDE_THE_MAP = 4; // ended alarms fill what open ones leave
const HEAT_TITLE = "Scores by link and time";
const HEAT_ROWS = 30;
const NAME_TAIL = 10; // characters
const BUCKETS_AROUND = 10; // of a cell that is clicked, in the link's chart

function verdict({ open_alarms: { critical, warning, silenced, minor }, series, warming, stale, newest }) {
  const open = [critical && `${count(critical)} critical`, warning && plural(warning, "warning")].filter(Boolean);
  const blind = stale || warming === series;
  const quiet =
    warming === series ? "Warming up" : blind ? "No fresh data" : silenced ? "Only silenced alarms" : "All quiet";
  const tone = critical ? "critical" : warning ? "warning" : blind ? "info" : "ok";
  const facts = [
    `${count(series)} series`,
    warming && `${count(warming)} warming up`,
    silenced && `${plural(silenced, "alarm")} silenced`,
    minor && plural(minor, "minor alarm"),
    newest && `newest point ${moment(newest)}`,
  ];
  const title = open.length
    ? `${open.join(", ")}${critical && !warning ? ` alarm${critical > 1 ? "s" : ""}` : ""}`
    : quiet;
  return h(
    "div.verdict",
    h("span.symbol", { class: tone }, icon(tone)),
    h("div", h("h1", title), h("p.note", facts.filter(Boolean).join(" · "))),
  );
}

function fits(alarm, { search = "", metric }) {
  const names = [...alarm.links, alarm.alias, alarm.flow ?? ""];
  return (
    (!metric || alarm.metric === metric) && names.some((name) => name.toLowerCase().includes(search.toLowerCase()))
  );
}

function alarmsCard(filter, service) {
  const open = watchOpenAlarms();
  const asked = { state: "resolved", minor: "false", metric: filter.metric, limit: 50 };
  const ended = watch("ended", "alarms", asked).data?.alarms ?? [];
  const filtered = filter.search || filter.metric;
  const draw = (alarms) => {
    const fitting = alarms.filter((alarm) => fits(alarm, filter));
    const [found, minor] = [false, true].map((isMinor) => fitting.filter((alarm) => alarm.minor === isMinor));
    const counts = service.open_alarms;
    const total = filtered ? found.length : counts.critical + counts.warning + counts.silenced;
    const moreMinor = (filtered ? minor.length : counts.minor) - MINOR_SHOWN;
    const spare = Math.max(ROWS_BESIDE_THE_MAP - Math.max(found.length, 2), 0);
    const recent = ended.filter((alarm) => fits(alarm, filter)).slice(0, 2 * spare);
    const none = filtered ? "No open alarm matches" : "No open alarms";
    return [
      found.length
        ? alarmList(found.slice(0, ALARMS_SHOWN), service.now)
        : empty(minor.length ? "Nothing needs attention" : none, null, filtered ? "search" : "ok"),
      total > ALARMS_SHOWN && h("footer", h("a", { href: href("alarms") }, `and ${count(total - ALARMS_SHOWN)} more`)),
      minor.length > 0 && [
        h("h3.divider", "Minor"),
        alarmList(minor.slice(0, MINOR_SHOWN), service.now, { compact: true }),
        moreMinor > 0 &&
          h("footer", h("a", { href: href("alarms", { severity: "minor" }) }, `and ${count(moreMinor)} more`)),
      ],
      recent.length > 0 && [h("h3.divider", "Recently ended"), alarmList(recent, service.now, { compact: true })],
    ].filter(Boolean);
  };
  return card(
    "Open alarms",
    { tools: h("a", { href: href("alarms", { state: "all" }) }, "All alarms") },
    loaded(open, draw, 5),
  );
}

function mapCard({ networks }) {
  if (!networks.length) return null;
  const answer = watchSmallMap(networks[0], "bytes");
  if (!answer) return null;
  const draw = (network) => [
    networkMap(network, (width) => Math.min(width * 0.85, 300), { estimates: watchEstimates(network) }),
    mapLegend(network),
  ];
  return card("Network", { tools: h("a", { href: href("network") }, h("bdi", networks[0])) }, loaded(answer, draw, 7));
}

/** The service ranks calm links by their latest score, which would shuffle them at every step. */
function highestFirst(rows) {
  const peak = ({ scores }) => Math.max(0, ...scores);
  return rows.toSorted(
    (one, other) => peak(other) - peak(one) || one.link.localeCompare(other.link, "en", { numeric: true }),
  );
}

/** A long name is cut in the middle, since its two ends tell it from the others. */
function rowName(link, metric, alias) {
  const letters = [...link];
  const parts = letters.length > 2 * NAME_TAIL ? [letters.slice(0, -NAME_TAIL), letters.slice(-NAME_TAIL)] : [letters];
  const title = [link, metric !== "bytes" && metric, alias].filter(Boolean).join(" · ");
  const name = parts.map((part, at) => h("bdi", { class: at > 0 && "tail" }, part.join("")));
  return h(
    "a.name",
    { href: linkHref(link, metric), title, "aria-label": title },
    name,
    metric !== "bytes" && tag(metric),
    alias && h("bdi.note", alias),
  );
}

function heatCard({ search, metric }, service) {
  if (service.step === null) return card(HEAT_TITLE, {}, skeleton(8));
  const span = spanOf(service.newest || service.clock, service.step > MINUTE ? "24h" : "6h");
  const buckets = window.innerWidth < 700 ? 61 : 121; // the ranges divide roundly by 60 and 120, and one more is under way
  const asked = { search, metric, start: iso(span.start), end: iso(span.end), rows: HEAT_ROWS, buckets };
  const answer = watch("heat", "heatmap", asked, { every: MINUTE / 4 });
  const draw = ({ times, bucket_seconds, rows }) => {
    if (!rows.length) return empty("No link matches", "Search looks in names and descriptions.", "search");
    const [start, width] = [Date.parse(times[0]), bucket_seconds * SECOND];
    const row = ({ link, metric, alias, scores }) => {
      const pick = (time) => {
        const end = Math.min(time + BUCKETS_AROUND * width, span.end);
        location.hash = linkHref(link, metric, spanParameters(end - 2 * BUCKETS_AROUND * width, end));
      };
      return [rowName(link, metric, alias), strip(link, scores, start, width, pick)];
    };
    const more =
      rows.length === HEAT_ROWS &&
      service.series > HEAT_ROWS &&
      h("a", { href: href("links", { search, metric }) }, `These are the worst ${HEAT_ROWS}. List all links`);
    return [
      h("div.heat", h("span"), timeAxis(start, start + times.length * width), highestFirst(rows).map(row)),
      h("footer", scoreLegend(), more),
    ];
  };
  const note =
    answer.data && `The highest score in each ${duration(answer.data.bucket_seconds * SECOND)}. Blank means none.`;
  return card(HEAT_TITLE, { note, tools: rangeChoices(span) }, loaded(answer, draw, 8));
}

export function overview({ parameters }, service) {
  const filters = h(
    "div.tools",
    searchBox(),
    service.metrics.length > 1 && menu("metric", service.metrics, "All metrics"),
  );
  const map = !parameters.search && mapCard(service);
  const body = [
    h("div.heading", { "data-key": "heading" }, verdict(service), filters),
    h("div.split", alarmsCard(parameters, service), map),
    heatCard(parameters, service),
  ];
  return { title: "Overview", body };
}
