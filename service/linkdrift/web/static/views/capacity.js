// Which links fill first, and which bundles could not lose a member.

import { deviceHref, hereWith, placeHref } from "../address.js";
import { watch } from "../api.js";
import { h } from "../dom.js";
import { bits, count, percent, signed, UNKNOWN } from "../format.js";
import { directionOf, portOf } from "../names.js";
import { expectedDay, FILL_STATUSES } from "../parts/filling.js";
import {
  bar,
  choices,
  chosen,
  empty,
  heading,
  linkName,
  loaded,
  pager,
  searchBox,
  searched,
  tag,
} from "../parts/pieces.js";
import { csvButton, servedTable } from "../parts/table.js";
import { MINUTE, utcDay } from "../time.js";

const PAGE = 50;
const DAYS_A_MONTH = 30;
const ORDERS = ["fills", "utilisation", "growth", "busy", "link", "redundancy"];
const BUSY = "The busy level is the last week's median of the daily 95th percentiles. Days are in UTC.";

function when(status, dates, until) {
  const [title, tone] = FILL_STATUSES[status];
  const text = {
    filling: () => expectedDay(dates),
    may_fill: () => h("span.note", `from ${utcDay(dates.earliest)}`),
    clear: () => until && h("span.note", `until ${utcDay(until)} at least`),
  }[status];
  return h("div.fills", tag(title, tone), text?.());
}

function gauge(share, status) {
  const tone = { full: "level-4", filling: "level-2" }[status];
  return share == null ? UNKNOWN : h("span.gauge", bar(share, tone), h("span", percent(share)));
}

function linkColumns() {
  const name = ({ link, alias }) => linkName(placeHref(link, { range: "30d" }), link, alias);
  const growth = ({ growth_bps_per_day: daily }) =>
    daily == null ? UNKNOWN : signed(daily, bits(DAYS_A_MONTH * daily));
  return [
    ["Link", name, "grow", ["link", "ascending"]],
    ["Capacity", (row) => bits(row.capacity_bps), "number minor wide"],
    ["Busy level", (row) => bits(row.busy_bps), "number minor", ["busy", "descending"]],
    ["Of capacity", (row) => gauge(row.utilisation, row.status), "number", ["utilisation", "descending"]],
    ["Growth in 30 days", growth, "number minor", ["growth", "descending"]],
    ["Fills", (row) => when(row.status, row.fills, row.searched_until), "", ["fills", "ascending"]],
  ];
}

/** The service lists each of a bundle's links, and all those of one direction say the same. */
function onePerBundle(links) {
  return [...Map.groupBy(links, ({ link, bundle }) => `${directionOf(link)} ${bundle.name}`).values()].map(
    ([first]) => first,
  );
}

/** A topology's links may have any name, and so no direction. */
const bundleName = (link, { name }) => (directionOf(link) ? `${portOf(name)}:${directionOf(link)}` : name);

function bundleColumns() {
  const name = ({ link, alias, bundle }) =>
    linkName(placeHref(link, { range: "30d" }), bundleName(link, bundle), alias);
  const share = ({ busy_bps, capacity_bps }) => (busy_bps != null && capacity_bps ? busy_bps / capacity_bps : null);
  return [
    ["Bundle", name, "grow"],
    ["Members", ({ bundle }) => count(bundle.members), "number minor"],
    ["Bundle's busy level", ({ bundle }) => bits(bundle.busy_bps), "number minor"],
    ["Left after a loss", ({ bundle }) => bits(bundle.capacity_bps), "number minor"],
    ["Of what is left", ({ bundle }) => gauge(share(bundle), bundle.status), "number"],
    ["Fills", (row) => when(row.bundle.status, row.bundle.until, row.searched_until), "", ["redundancy", "ascending"]],
  ];
}

function statusChoices(counts, current, isCounted) {
  const present = Object.keys(FILL_STATUSES).filter((status) => counts[status] || status === current);
  const total = present.reduce((sum, status) => sum + counts[status], 0);
  const label = (status) => [
    status ? FILL_STATUSES[status][0] : "All",
    isCounted && h("span.note", count(status ? counts[status] : total)),
  ];
  return choices("status", ["", ...present], current, { label, also: { cursor: null } });
}

export function capacityView({ parameters: { device, cursor } }) {
  const [sort, status] = [chosen("sort", ORDERS), chosen("status", ["", ...Object.keys(FILL_STATUSES)])];
  const ofBundles = sort === "redundancy";
  const filter = { search: searched(), device, status, sort };
  const answer = watch(
    `capacity ${ofBundles}`,
    "capacity",
    { ...filter, cursor, limit: ofBundles ? 4 * PAGE : PAGE },
    { every: MINUTE },
  );
  const nothing = ofBundles ? "No bundle is known" : "No traffic has been seen";
  const draw = ({ links, next_cursor }) => [
    links.length
      ? servedTable(...(ofBundles ? [bundleColumns(), onePerBundle(links)] : [linkColumns(), links]), sort)
      : empty(filter.search || device || status ? "No link matches" : nothing, null, "search"),
    pager(next_cursor),
  ];
  const label = (each) => (each === "fills" ? "Links" : "Bundles less a member");
  const filters = h(
    "div.tools.filters",
    { "data-key": "filters" },
    searchBox("Search links"),
    answer.data && statusChoices(answer.data.counts, status, !ofBundles),
  );
  const tools = [
    choices("sort", ["fills", "redundancy"], ofBundles ? sort : "fills", {
      label,
      also: { cursor: null, status: null },
    }),
    csvButton("capacity", filter),
  ];
  const note = [
    device && [
      "On ",
      h("a", { href: deviceHref(device) }, h("bdi", device)),
      " (",
      h("a", { href: hereWith({ device: null, cursor: null }) }, "show all"),
      "). ",
    ],
    ofBundles && "Each bundle, were it to lose its largest member. ",
    BUSY,
  ];
  return {
    title: "Capacity",
    body: [heading("Capacity", note, tools), filters, h("section.card", loaded(answer, draw, 10))],
  };
}
