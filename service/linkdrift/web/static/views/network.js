// A network's map and links. Picking an alarm lights up its path, as things stood at the time.

import { alarmHref, deviceHref, hereWith, href } from "../address.js";
import { watch } from "../api.js";
import { h } from "../dom.js";
import { change, count, dotted, plural, rate, UNKNOWN, unitOf } from "../format.js";
import { deviceOf } from "../names.js";
import { alarmList, flowName, sentence, watchOpenAlarms } from "../parts/alarms.js";
import { rangeText } from "../parts/history.js";
import {
  DISCOVERED,
  MOST_DRAWN,
  networkMap,
  STATES,
  timeOf,
  watchEstimates,
  watchMarks,
  watchNetwork,
} from "../parts/map.js";
import {
  andMore,
  card,
  choices,
  chosen,
  cutName,
  empty,
  heading,
  linkName,
  loaded,
  menu,
  searchBox,
  searched,
  tag,
  utilisation,
} from "../parts/pieces.js";
import { spanParameters } from "../parts/range.js";
import { ONCE_A_WEEK, scoreBadge } from "../parts/scores.js";
import { table } from "../parts/table.js";
import { rowTone, troubleTag, watchTroubles } from "../parts/troubles.js";
import { linksOn, memberHref, namesOf } from "../parts/trunks.js";
import { evidenceText } from "../parts/wiring.js";
import { HOUR, moment } from "../time.js";

const PAGE = 50;
const ALARMS_SHOWN = 7;
const NODES_FOUND = 12;
const ZOOMS = ["1", "2", "4", "8"];
const NODES_TO_ZOOM = 20; // a smaller map can be read whole
const COLOURS = { score: "Score", load: "Load", evidence: "Rests on" };

function hasWords(...texts) {
  const text = texts.join(" ").toLowerCase();
  return searched()
    .toLowerCase()
    .split(" ")
    .every((word) => text.includes(word));
}

function foundNodes({ nodes }) {
  const found = searched() ? nodes.filter((node) => hasWords(node.name)) : [];
  const item = ({ name }) => h("li", linkName(hereWith({ around: name, search: null, zoom: null }), name));
  return found.length > 0 && [h("ul.chips", found.slice(0, NODES_FOUND).map(item)), andMore(NODES_FOUND, found.length)];
}

function mapCard(network, { alarm, flow, around, time }) {
  const isDiscovered = network.links.some((link) => link.received_as);
  const colours = Object.keys(COLOURS).filter((each) => each !== "evidence" || isDiscovered);
  const [colour, zoom] = [chosen("colour", colours), chosen("zoom", ZOOMS)];
  const tools = [
    (alarm || flow) && h("a.button", { href: hereWith({ alarm: null, flow: null }) }, "Clear"),
    around && isDiscovered && h("a.button", { href: deviceHref(around) }, "Open the device"),
    around && h("a.button", { href: hereWith({ around: null }) }, "Show all"),
    choices("colour", colours, colour, { label: (each) => COLOURS[each] }),
    network.nodes.length > NODES_TO_ZOOM && choices("zoom", ZOOMS, zoom, { label: (each) => `${each}×` }),
  ];
  const note = [
    around && ["Around ", h("bdi", around), ". "],
    flow ? `The path of ${flowName(flow)}. ` : alarm && "The links of the alarm. ",
    network.nodes.length > NODES_TO_ZOOM ? "Thick lines are bundles. " : `Rates in ${unitOf(network.metric)}. `,
    time && `As it was at ${moment(time)}.`,
  ];
  const height = (width) =>
    width < 500 ? 460 : Math.min(width * (network.nodes.length > NODES_TO_ZOOM ? 0.72 : 0.52), 760);
  const span = time && spanParameters(time - HOUR, time + HOUR);
  const options = {
    marks: watchMarks(network.name, alarm, flow),
    focus: around,
    rates: true,
    span,
    colour,
    zoom: Number(zoom),
  };
  const hint = `A map shows up to ${count(MOST_DRAWN)} links. Search for a device to see the part around it.`;
  const drawing = !network.nodes.length
    ? empty(
        around ? "It is not on this map" : "This network has no map",
        !around && "Give it a topology with each link's source and target.",
        "info",
      )
    : network.links.length > MOST_DRAWN
      ? empty("This network is too large to draw", hint, "info")
      : networkMap(network, height, options);
  return card("Map", { note, tools }, foundNodes(network), drawing);
}

function alarmsCard(network, picked, service) {
  const [members, nodes] = [linksOn(network), new Set(network.nodes.map(({ name }) => name))];
  const ours = (alarms) =>
    alarms.filter(({ links: [link], minor }) => !minor && (members.has(link) || nodes.has(deviceOf(link))));
  const ended = ours(watch("ended", "alarms", { state: "resolved", minor: "false", limit: 100 }).data?.alarms ?? []);
  const options = { address: ({ id }) => hereWith({ alarm: id, flow: null }), picked: picked?.id, compact: true };
  const draw = (alarms) => {
    const open = ours(alarms);
    const recent = ended.slice(0, Math.max(ALARMS_SHOWN - Math.max(open.length, 2), 0));
    return [
      open.length ? alarmList(open.slice(0, ALARMS_SHOWN), service.now, options) : empty("No open alarms", null, "ok"),
      andMore(ALARMS_SHOWN, open.length, href("alarms")),
      recent.length > 0 && [
        h("h3.divider", `The last ${plural(recent.length, "alarm")} to have ended`),
        alarmList(recent, service.now, options),
      ],
      picked && h("div.picked", h("p", sentence(picked)), h("a.button", { href: alarmHref(picked) }, "Open the alarm")),
    ];
  };
  const tools = h("a", { href: href("alarms", { state: "all" }) }, "All alarms");
  return card("Alarms", { note: "Pick one to see it on the map.", tools }, loaded(watchOpenAlarms(), draw, 5));
}

function linksCard(network, time) {
  const { metric } = network;
  const [estimates, troubles] = [time ? new Map() : watchEstimates(network), watchTroubles()];
  const rows = network.links
    .filter((link) => hasWords(...namesOf(link), link.alias, link.source, link.target))
    .map((link) =>
      link.state === "measured"
        ? { ...link }
        : { ...link, score: null, expected: null, rate: null, ...estimates.get(link.link) },
    );
  for (const row of rows)
    row.troubles = time
      ? []
      : namesOf(row)
          .flatMap(troubles.ofLink)
          .sort((one, other) => other.isCulprit - one.isCulprit)
          .slice(0, 1);
  // Links that are not measured come before the calm ones, since no other list has them unasked.
  const estimated = (row) => row.state !== "measured";
  const rank = (row) => (row.troubles[0]?.isCulprit ? 1e9 : 0) + (estimated(row) ? ONCE_A_WEEK : (row.score ?? -1));
  rows.sort((one, other) => rank(other) - rank(one));
  const capacity = (row) => metric === "bytes" && row.capacity_bps;
  const isDiscovered = rows.some((row) => row.received_as);
  const columns = [
    [
      "Link",
      (row) => [linkName(memberHref(network, row), row.link, row.alias), troubleTag(row.troubles)],
      "grow marked",
      (row) => row.link,
    ],
    isDiscovered && ["Received as", (row) => cutName(row.received_as), "minor wide peer", (row) => row.received_as],
    isDiscovered && ["Rests on", (row) => evidenceText(row.evidence), "minor", (row) => evidenceText(row.evidence)],
    [
      "Rate",
      (row) => `${estimated(row) && row.rate != null ? "≈ " : ""}${rate(row.rate, metric)}`,
      "number",
      (row) => row.rate,
    ],
    !isDiscovered && [
      "Expected",
      (row) => (estimated(row) ? (rangeText(row, metric) ?? UNKNOWN) : rate(row.expected, metric)),
      "number minor",
    ],
    ["Difference", (row) => change(row.rate, row.expected), "number minor wide"],
    [
      "Of capacity",
      (row) => utilisation(row.rate, capacity(row)),
      "number minor",
      (row) => (row.rate != null && capacity(row) ? row.rate / capacity(row) : null),
    ],
    ["Score", (row) => (estimated(row) ? tag(STATES[row.state]) : scoreBadge(row.score)), "number", (row) => row.score],
  ];
  const note = [
    time && `As they were at ${moment(time)}. `,
    estimates.size > 0 && "≈ marks an estimate from the other links.",
  ];
  const list = table(columns.filter(Boolean), rows, { page: PAGE, tone: (row) => rowTone(row.troubles) });
  return card(
    "Links",
    { note: note.some(Boolean) && note },
    rows.length ? list : empty("No link matches", null, "search"),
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
  return h("section.card", empty("No network is known yet", how, "info"));
}

export function networkView({ parameters }, service) {
  const { name = service.networks[0], metric = "bytes", around } = parameters;
  if (!name) return { title: "Network", body: [heading("Network"), unconfigured()] };
  const picked =
    parameters.alarm && watch(`alarm ${parameters.alarm}`, `alarms/${encodeURIComponent(parameters.alarm)}`);
  const alarm = picked?.data;
  const time = timeOf(alarm);
  const answer = watchNetwork(name, metric, { time, around });
  const draw = (network) => {
    const map = mapCard(network, { alarm, flow: parameters.flow ?? alarm?.flow, around, time });
    return [h("div.split.lopsided", map, alarmsCard(network, alarm, service)), linksCard(network, time)];
  };
  const { nodes = [], links, total_nodes: total } = answer.data ?? {};
  const unseen = links?.filter((link) => link.state !== "measured").length;
  const facts = dotted(
    total > 0 &&
      `${nodes.length < total ? `${count(nodes.length)} of ` : ""}${plural(total, name === DISCOVERED ? "device" : "node")}`,
    links && plural(links.length, "link"),
    unseen > 0 && `${count(unseen)} without measurements`,
  );
  const tools = [
    searchBox("Search the network"),
    service.networks.length > 1 && menu("name", service.networks, null, { current: name }),
    service.metrics.length > 1 && menu("metric", service.metrics, null, { current: metric }),
  ];
  const title = name === DISCOVERED ? "The discovered network" : name;
  return { title, body: [heading(h("bdi", title), facts, tools), loaded(answer, draw, 10)] };
}
