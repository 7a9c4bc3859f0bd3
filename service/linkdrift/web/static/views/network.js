// A network's map and links. Picking an alarm lights up its path.

import { alarmHref, hereWith } from "../address.js";
import { watch } from "../api.js";
import { h } from "../dom.js";
import { change, count, plural, rate, UNKNOWN, unitOf } from "../format.js";
import { alarmList, flowName, isFinding, sentence, watchOpenAlarms } from "../parts/alarms.js";
import { rangeText } from "../parts/history.js";
import {
  linksOn,
  MOST_DRAWN,
  mapLegend,
  memberHref,
  networkMap,
  STATES,
  watchEstimates,
  watchMarks,
  watchNetwork,
} from "../parts/map.js";
import {
  card,
  choices,
  chosen,
  empty,
  heading,
  linkName,
  loaded,
  menu,
  pager,
  table,
  tag,
  utilisation,
} from "../parts/pieces.js";
import { ONCE_A_WEEK, scoreBadge } from "../parts/scores.js";

const PAGE = 100;
const ALARMS_SHOWN = 7;
const ZOOMS = ["1", "2", "4"];
const LINKS_TO_ZOOM = 60; // a smaller map can be read whole

function mapCard(network, estimates, alarm, flow) {
  if (network.nodes.length && network.links.length > MOST_DRAWN) {
    const hint = `A map shows up to ${count(MOST_DRAWN)} links. All are listed below.`;
    return card("Map", {}, empty("This network is too large to draw", hint, "info"));
  }
  const marks = watchMarks(network.name, alarm, flow);
  const zoom = chosen("zoom", ZOOMS);
  const tools = [
    (alarm || flow) && h("a.button", { href: hereWith({ alarm: null, flow: null }) }, "Clear"),
    network.links.length > LINKS_TO_ZOOM && choices("zoom", ZOOMS, zoom, { label: (each) => `${each}×` }),
  ];
  const note = flow
    ? `The path of ${flowName(flow)}.`
    : alarm
      ? "The links of the alarm."
      : `Rates in ${unitOf(network.metric)}.`;
  const height = (width) => (width < 500 ? 460 : Math.min(width * 0.58, 620));
  const drawing = network.nodes.length
    ? [networkMap(network, height, { estimates, marks, rates: true, zoom: Number(zoom) }), mapLegend(network, marks)]
    : empty("This network has no map", "Give it a topology with each link's source and target.", "info");
  return card("Map", { note, tools }, drawing);
}

function alarmsCard(network, picked, service) {
  const members = linksOn(network);
  const ours = (alarms) =>
    alarms.filter((alarm) => (alarm.metric === network.metric || isFinding(alarm)) && members.has(alarm.links[0]));
  const ended = ours(watch("ended", "alarms", { state: "resolved", limit: 100 }).data?.alarms ?? []);
  const options = { address: ({ id }) => hereWith({ alarm: id, flow: null }), picked: picked?.id, compact: true };
  const draw = (alarms) => {
    const open = ours(alarms).slice(0, 3 * ALARMS_SHOWN);
    const recent = ended.slice(0, Math.max(ALARMS_SHOWN - Math.max(open.length, 2), 0));
    return [
      open.length ? alarmList(open, service.now, options) : empty("No open alarms", null, "ok"),
      recent.length > 0 && [h("h3.divider", "Recently ended"), alarmList(recent, service.now, options)],
      picked && h("div.picked", h("p", sentence(picked)), h("a.button", { href: alarmHref(picked) }, "Open the alarm")),
    ];
  };
  return card("Alarms", { note: "Pick one to see it on the map." }, loaded(watchOpenAlarms(), draw, 5));
}

function linksCard(network, estimates, cursor) {
  const { metric } = network;
  const rows = network.links.map((link) =>
    link.state === "measured"
      ? link
      : { ...link, score: null, expected: null, rate: null, ...estimates.get(link.link) },
  );
  // Links that are not measured come before the calm ones, since they are listed nowhere else.
  const estimated = (row) => row.state !== "measured";
  const rank = (row) => (estimated(row) ? ONCE_A_WEEK : (row.score ?? -1));
  rows.sort((one, other) => rank(other) - rank(one));
  const columns = [
    ["Link", (row) => linkName(memberHref(network, row), row.link, row.alias), "grow"],
    ["Rate", (row) => `${estimated(row) && row.rate != null ? "≈ " : ""}${rate(row.rate, metric)}`, "number"],
    [
      "Expected",
      (row) => (estimated(row) ? (rangeText(row, metric) ?? UNKNOWN) : rate(row.expected, metric)),
      "number minor",
    ],
    ["Difference", (row) => change(row.rate, row.expected), "number minor"],
    ["Of capacity", (row) => utilisation(row.rate, metric === "bytes" && row.capacity_bps), "number minor"],
    ["Score", (row) => (estimated(row) ? tag(STATES[row.state]) : scoreBadge(row.score)), "number"],
  ];
  const first = Math.max(Number.parseInt(cursor, 10) || 0, 0);
  const note = rows.some(estimated) && "≈ marks an estimate from the other links, with its 95% range under Expected.";
  return card(
    "Links",
    { note },
    table(columns, rows.slice(first, first + PAGE)),
    pager(first + PAGE < rows.length && first + PAGE),
  );
}

function unconfigured() {
  const how = [
    "Cables between monitored devices are found from their counters, within about two days. Or start the service with ",
    h("code", "--topology FILE"),
    ", a CSV of ",
    h("code", "link,source,target"),
    ". That draws the map, names guilty flows and estimates unmeasured links.",
  ];
  return h("section.card", empty("No network is configured", how, "info"));
}

export function networkView({ parameters }, service) {
  const { name = service.networks[0], metric = "bytes", cursor } = parameters;
  if (!name) return { title: "Network", body: [heading("Network"), unconfigured()] };
  const alarm =
    parameters.alarm && watch(`alarm ${parameters.alarm}`, `alarms/${encodeURIComponent(parameters.alarm)}`).data;
  const answer = watchNetwork(name, metric);
  const draw = (network) => {
    const estimates = watchEstimates(network);
    const map = mapCard(network, estimates, alarm, parameters.flow ?? alarm?.flow);
    return [h("div.split.lopsided", map, alarmsCard(network, alarm, service)), linksCard(network, estimates, cursor)];
  };
  const { nodes = [], links } = answer.data ?? {};
  const unseen = links?.filter((link) => link.state !== "measured").length;
  const facts = [
    nodes.length && plural(nodes.length, "node"),
    links && plural(links.length, "link"),
    unseen && `${count(unseen)} without measurements`,
  ];
  const tools = [
    service.networks.length > 1 && menu("name", service.networks, null, name),
    service.metrics.length > 1 && menu("metric", service.metrics, null, metric),
  ];
  return {
    title: name,
    body: [heading(h("bdi", name), facts.filter(Boolean).join(" · "), tools), loaded(answer, draw, 10)],
  };
}
