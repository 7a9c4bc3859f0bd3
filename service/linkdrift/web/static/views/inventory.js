// Every device, port and series, a page at a time.

import { deviceHref, href, linkHref } from "../address.js";
import { watch } from "../api.js";
import { h } from "../dom.js";
import { bits, capitalised, change, count, rate, UNKNOWN } from "../format.js";
import {
  empty,
  heading,
  linkName,
  loaded,
  menu,
  pager,
  searchBox,
  searched,
  tag,
  utilisation,
} from "../parts/pieces.js";
import { scoreBadge } from "../parts/scores.js";
import { csvButton, table } from "../parts/table.js";
import { rowTone, troubleTag, watchTroubles } from "../parts/troubles.js";
import { unmeasuredList, watchUnmeasured } from "../parts/unmeasured.js";
import { portTable, ROLES } from "../parts/wiring.js";
import { hasStopped } from "../service.js";
import { duration, moment } from "../time.js";

const PAGE = 50;
const LISTS = ["devices", "ports", "links"];

/** `draw` takes the answer, and gives nothing where it is empty. */
function listing(list, note, filters, answer, draw) {
  const search = searched();
  const tab = (each) =>
    h("a", { href: href(each, { search }), "aria-current": each === list && "true" }, capitalised(each));
  const tabs = h("div.choices", { role: "group", "aria-label": "Lists" }, LISTS.map(tab));
  const unnamed = [
    "Devices and ports are read from names such as core1/xe-0/0/1:in. ",
    h("a", { href: href("links") }, "List the links"),
  ];
  const nothing =
    search || location.hash.includes("?")
      ? empty(
          `No ${list.slice(0, -1)} matches`,
          list !== "devices" && "Search looks in names and descriptions.",
          "search",
        )
      : empty(
          `No ${list} yet`,
          list === "links" ? h("a", { href: href("setup") }, "Send the first data") : unnamed,
          "info",
        );
  const body = loaded(answer, (data) => [draw(data) || nothing, pager(data.next_cursor)], 10);
  const title = capitalised(list);
  return { title, body: [heading(title, note, tabs, searchBox(`Search ${list}`), filters), h("section.card", body)] };
}

export function devicesView({ parameters: { cursor } }, service) {
  const [search, troubles] = [searched(), watchTroubles()];
  const balance = ({ balances }) => (balances == null ? "Not known yet" : balances ? "Adds up" : "Does not add up");
  const name = ({ device, system_name }) => [
    linkName(deviceHref(device), device, system_name !== device && system_name),
    troubleTag(troubles.ofDevice(device)),
  ];
  const columns = [
    ["Device", name, "grow marked"],
    ["Ports", (row) => count(row.ports), "number minor"],
    ["Cables", (row) => count(row.cables), "number minor"],
    ["Bundles", (row) => count(row.bundles), "number minor"],
    ["In", (row) => bits(row.bps.in), "number"],
    ["Out", (row) => bits(row.bps.out), "number minor"],
    ["Balance", balance, "minor"],
    ["Up for", (row) => (row.booted ? duration(service.now - Date.parse(row.booted)) : UNKNOWN), "number minor"],
  ];
  const draw = ({ devices }) =>
    devices.length > 0 && table(columns, devices, { tone: (row) => rowTone(troubles.ofDevice(row.device)) });
  const answer = watch("devices", "devices", { search, cursor, limit: PAGE });
  return listing(
    "devices",
    "By name, with their rates over the last few polls",
    csvButton("devices", { search }),
    answer,
    draw,
  );
}

export function portsView({ parameters: { role, cursor } }) {
  const filter = { search: searched(), role };
  const draw = ({ ports }) => ports.length > 0 && portTable(ports, watchTroubles());
  const filters = [menu("role", ROLES, "Any role", { label: capitalised }), csvButton("ports", filter)];
  return listing(
    "ports",
    "By name, with their rates over the last few polls",
    filters,
    watch("ports", "ports", { ...filter, cursor, limit: PAGE }),
    draw,
  );
}

function standing(series, service) {
  if (hasStopped(series, service)) return tag("Not reporting", "warning");
  return series.warming ? tag("Warming") : scoreBadge(series.score);
}

export function linksView({ parameters: { metric, cursor } }, service) {
  const [search, troubles] = [searched(), watchTroubles()];
  const name = ({ link, metric, alias }) => [
    linkName(linkHref(link, metric), link, metric !== "bytes" && tag(metric), alias),
    troubleTag(troubles.ofLink(link)),
  ];
  const columns = [
    ["Link", name, "grow marked"],
    ["Rate", (series) => rate(series.rate, series.metric), "number"],
    ["Expected", (series) => rate(series.expected, series.metric), "number minor"],
    ["Difference", (series) => change(series.rate, series.expected), "number minor"],
    [
      "Of capacity",
      (series) => utilisation(series.rate, series.metric === "bytes" && series.capacity_bps),
      "number minor",
    ],
    ["Newest point", (series) => (series.time ? moment(Date.parse(series.time)) : UNKNOWN), "number minor wide"],
    ["Score", (series) => standing(series, service), "number"],
  ];
  const unmeasured = !cursor && watchUnmeasured(search, service);
  const draw = ({ scores }) =>
    (scores.length > 0 || unmeasured) && [
      scores.length > 0 && table(columns, scores, { tone: (series) => rowTone(troubles.ofLink(series.link)) }),
      unmeasured && unmeasuredList(unmeasured),
    ];
  const filters = [
    service.metrics.length > 1 && menu("metric", service.metrics, "All metrics"),
    csvButton("scores", { search, metric }),
  ];
  const answer = watch("links", "scores", { search, metric, cursor, limit: PAGE });
  return listing("links", `${count(service.series)} series, the highest score first`, filters, answer, draw);
}
