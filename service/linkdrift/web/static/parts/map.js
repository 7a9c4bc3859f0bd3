// A network's graph. Each direction of a link is its own line, on the right-hand side of its way.

import { here, linkHref } from "../address.js";
import { watch } from "../api.js";
import { h, sized, svg } from "../dom.js";
import { fixed, rate, scaled, shown } from "../format.js";
import { MINUTE, SECOND } from "../time.js";
import { isFinding, watchOpenAlarms } from "./alarms.js";
import { legend } from "./chart.js";
import { levelClass, scoreLegend } from "./scores.js";
import { hideTooltip, showTooltip } from "./tooltip.js";

const LANE = 4.5; // pixels from the middle of a fibre to each of its lines
const CROWDED_LANE = 1.5;
const ROOM_FOR_A_NAME = 7000; // square pixels; with less for each node, they are dots
const LONGEST_NAME = 14;
const CHARACTER = 7; // the usual width of one in a node's name
const ROOM_FOR_A_RATE = 125; // the least length of a line that has its rate written beside it
const STRETCH = 1.8; // how far the layout may be distorted to fill the box
const MOST_LANES = 2; // of the usual width; more parallel cables share that room
const MOST_ESTIMATED = 2000; // links; the service refuses more

export const MOST_DRAWN = 5000; // links
export const DISCOVERED = "discovered";
export const STATES = { down: "Not reporting", unmeasured: "Not measured" };

export function watchNetwork(name, metric) {
  return watch(JSON.stringify(["network", name, metric]), "network", { name, metric });
}

/** The same for a map beside other things, or null where there is none to draw. */
export function watchSmallMap(name, metric) {
  if (name === DISCOVERED) {
    const listed = watch("networks", "networks", {}, { every: MINUTE }).data?.networks;
    if (!listed || listed.find((network) => network.name === name)?.links > MOST_DRAWN) return null;
  }
  const answer = watchNetwork(name, metric);
  return answer.data?.nodes.length === 0 || answer.data?.links.length > MOST_DRAWN ? null : answer;
}

/** A discovered cable's traffic is counted at both ends, and one line stands for both. */
const namesOf = ({ link, received_as }) => (received_as ? [link, received_as] : [link]);
export const linksOn = (network) => new Set(network.links.flatMap(namesOf));

/** The newest estimate of each link that is not measured, by its name. */
export function watchEstimates({ name, metric, step, links }) {
  if (links.length > MOST_ESTIMATED || links.every((link) => link.state === "measured")) return new Map();
  const every = Math.max((step ?? 0) * SECOND, MINUTE / 4);
  const { data } = watch(JSON.stringify(["estimates", name, metric]), "network/estimates", { name, metric }, { every });
  return new Map(data?.estimates.map(({ link, points }) => [link, points.at(-1)]));
}

/** The links to light up: a flow's path, or with no flow the alarm's own links, of which the first is the culprit. */
export function watchMarks(name, alarm, flow) {
  if (!flow) return alarm ? { lit: alarm.links, culprit: alarm.links[0] } : undefined;
  const { data } = watch(JSON.stringify(["path", name, flow]), "network/flow", { name, flow }, { every: MINUTE });
  return { lit: data?.links.map((hop) => hop.link) ?? [] };
}

/** The highest score of each link's open alarms, minor ones aside. It colours the link for as long as they last. */
function watchHeldScores(metric) {
  const held = new Map();
  for (const alarm of watchOpenAlarms().data ?? []) {
    if ((alarm.metric !== metric && !isFinding(alarm)) || alarm.silenced || alarm.minor) continue;
    for (const link of alarm.links) held.set(link, Math.max(held.get(link) ?? 0, alarm.score ?? 0));
  }
  return held;
}

export function memberHref(network, { link, state }) {
  return linkHref(link, network.metric, state === "unmeasured" ? { network: network.name } : {});
}

export function mapLegend({ links }, { lit = [], culprit } = {}) {
  const keys = legend(
    links.some((link) => link.state !== "measured") && ["estimated", "Estimated"],
    culprit && ["culprit", "Likely culprit"],
    culprit ? lit.length > 1 && ["path", "Also affected"] : lit.length > 0 && ["path", "Flow's path"],
  );
  return h("footer", scoreLegend(), keys);
}

function placeNodes(nodes, width, height) {
  const named = (width * height) / nodes.length > ROOM_FOR_A_NAME;
  const labelOf = (name) => (name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 1)}…` : name);
  const sizeOf = (name) => (named ? labelOf(name).length * CHARACTER + 18 : 8);
  // The layout's long side goes along the box's.
  const sides = width < height ? ["y", "x"] : ["x", "y"];
  const rooms = [width - Math.max(...nodes.map((node) => sizeOf(node.name))) - 16, height - 56];
  const lows = sides.map((side) => Math.min(...nodes.map((node) => node[side])));
  const spans = sides.map((side, at) => Math.max(...nodes.map((node) => node[side])) - lows[at] || 1e-9);
  const fits = rooms.map((room, at) => room / spans[at]);
  const scales = fits.map((fit) => Math.min(fit, STRETCH * Math.min(...fits), 1e6));
  const place = (node) => {
    const [x, y] = sides.map(
      (side, at) => [width, height][at] / 2 + (node[side] - lows[at] - spans[at] / 2) * scales[at],
    );
    return [node.name, { x, y, name: node.name, label: named && labelOf(node.name), size: sizeOf(node.name) }];
  };
  return new Map(nodes.map(place));
}

function drawNode({ x, y, name, label, size }, lit) {
  const height = label ? 24 : size;
  const box = svg("rect", { x: x - size / 2, y: y - height / 2, width: size, height, rx: height / 2 });
  return svg("g.node", { class: lit && "lit" }, svg("title", name), box, label && svg("text", { x, y }, label));
}

function drawLink(network, link, from, to, { side, captioned }, { estimates, lit, culprit, rates, held }) {
  const { metric } = network;
  const names = namesOf(link);
  const alarmed = names.filter((name) => held.has(name)).map((name) => held.get(name));
  const length = Math.hypot(to.x - from.x, to.y - from.y);
  const angle = (Math.atan2(to.y - from.y, to.x - from.x) * 180) / Math.PI;
  const middle = length / 2;
  const measured = link.state === "measured";
  const estimate = !measured && estimates?.get(link.link);
  const rows = measured
    ? [
        ["Measured", rate(link.rate, metric)],
        ["Expected", rate(link.expected, metric)],
        ["Score", fixed(link.score)],
        alarmed.length > 0 && ["Open alarm's score", fixed(Math.max(...alarmed))],
      ]
    : [["State", STATES[link.state]], estimate && ["Estimated", rate(estimate.rate, metric)]];
  const value = measured ? link.rate : estimate?.rate;
  const text =
    rates &&
    captioned &&
    length > ROOM_FOR_A_RATE &&
    value != null &&
    `${measured ? "" : "≈"}${scaled(shown(value, metric)).join("")}`;
  const upright = Math.abs(angle) > 90 ? " rotate(180)" : "";
  const line = { d: `M0 ${side}H${length}` };
  const onpointermove = (event) => showTooltip(event, link.alias ? `${link.link} · ${link.alias}` : link.link, rows);
  const looks = [
    measured ? levelClass(Math.max(link.score ?? 0, ...alarmed)) : "estimated",
    names.some((name) => lit.has(name)) ? "lit" : lit.size ? "dimmed" : "",
    names.includes(culprit) ? "culprit" : "",
  ];
  return svg(
    "a.edge",
    {
      href: memberHref(network, link),
      class: looks.join(" "),
      transform: `translate(${from.x} ${from.y}) rotate(${angle})`,
      "aria-label": `${link.link}: ${rows
        .filter(Boolean)
        .map((row) => row.join(" "))
        .join(", ")}`,
      onpointermove,
      onpointerleave: hideTooltip,
    },
    svg("path.halo", line),
    svg("path.wire", line),
    svg("path.flowing", line),
    length > 50 && svg("path.arrow", { d: `M${middle + 8} ${side - 1}l-13 8v-8z` }),
    text && svg("text", { transform: `translate(${middle} ${side + 16})${upright}` }, text),
  );
}

function drawMap(network, width, height, options) {
  const nodes = placeNodes(network.nodes, width, height);
  const crowded = [...nodes.values()].some((node) => !node.label);
  const edges = network.links.filter((link) => link.source != null && link.source !== link.target);
  const parallel = Map.groupBy(edges, (link) => JSON.stringify([link.source, link.target]));
  const lines = [...parallel.values()].flatMap((links) => {
    const gap = 2 * (crowded ? CROWDED_LANE : LANE) * Math.min(1, (MOST_LANES - 1) / (links.length - 1 || 1));
    return links.map((link, at) => {
      // Beside parallel lines, one rate would be taken for their sum.
      const lane = { side: (crowded ? CROWDED_LANE : LANE) + gap * at, captioned: !crowded && links.length === 1 };
      return drawLink(network, link, nodes.get(link.source), nodes.get(link.target), lane, options);
    });
  });
  const ends = new Set(
    edges
      .filter((link) => namesOf(link).some((name) => options.lit.has(name)))
      .flatMap((link) => [link.source, link.target]),
  );
  const dots = [...nodes.values()].map((node) => drawNode(node, ends.has(node.name)));
  const label = `The network ${network.name}`;
  return svg(
    "svg.map",
    { width, height, class: crowded && "crowded", role: "group", "aria-label": label },
    lines,
    dots,
  );
}

// A large map is the dearest thing on the page, so it is drawn again only when it would differ.
let latest = {};

/** `heightFor` takes the width. `marks` are from `watchMarks`, and `rates` writes them beside the links. */
export function networkMap(network, heightFor, { estimates, marks, rates, zoom = 1 }) {
  const held = watchHeldScores(network.metric);
  const state = JSON.stringify([here().view, network, [...estimates], [...held], marks, zoom]);
  const options = { estimates, held, rates, lit: new Set(marks?.lit), culprit: marks?.culprit };
  const draw = (width) => {
    const height = Math.floor(heightFor(width));
    return h(
      "div.scroller",
      { style: `max-height: ${height}px` },
      drawMap(network, (width - 1) * zoom, height * zoom, options),
    );
  };
  if (state !== latest.state) latest = { state, draw };
  return sized(latest.draw, { class: "padded" });
}
