// A network's graph. Each direction of a trunk is its own line, on the right-hand side of its way.

import { deviceHref, href } from "../address.js";
import { watch } from "../api.js";
import { h, SizedBox, svg } from "../dom.js";
import { bits, capitalised, fixed, percent, rate, scaled, shown } from "../format.js";
import { deviceOf, portOf } from "../names.js";
import { HOUR, iso, MINUTE, SECOND } from "../time.js";
import { isOfDevice, subjectOf, titleOf } from "./alarms.js";
import { legend } from "./chart.js";
import { isCrowded, placeNodes } from "./placing.js";
import { levelClass, ONCE_A_WEEK, scoreLegend } from "./scores.js";
import { onLeave, showTooltip } from "./tooltip.js";
import { watchTroubles } from "./troubles.js";
import { memberHref, trunksOf } from "./trunks.js";
import { evidenceText } from "./wiring.js";

const LANE = 4.5; // pixels from the middle of a fibre to each of its lines
const DENSE_LANE = 0.6;
const MOST_TWO_WAY = 160; // trunks; more are drawn thin, with both directions as one line
const ROOM_FOR_A_TRUNK = 2500; // square pixels; likewise with less for each
const RATE_CLEARANCE = 45; // pixels from the middle of any other line
const MOST_NEARBY = 24; // nodes; one of a larger map leads to the part around it, and not to its device
const ROOM_FOR_A_RATE = 125; // the least length of a line that has its rate written beside it
const ROOM_FOR_A_COUNT = 48;
const MOST_LANES = 2; // of the usual width; more parallel cables share that room
const MOST_ESTIMATED = 2000; // links; the service refuses more
const LOADS = [0.4, 0.6, 0.8, 0.95]; // of the capacity, at which the colour steps up
const FIRMEST_FIRST = ["settings", "lldp", "wiring", "counters", "alias"];

export const MOST_DRAWN = 5000; // links
export const DISCOVERED = "discovered";
export const STATES = { down: "Not reporting", unmeasured: "Not measured" };

/** At a `time`, it is as it stood then. With `around`, a large network is cut down to what is near those names. */
export function watchNetwork(name, metric, { time, around } = {}) {
  const asked = { name, metric, time: time && iso(time), around };
  return watch(JSON.stringify(["network", asked]), "network", asked, time ? { every: HOUR } : {});
}

/** The same for a map beside other things, or null where there is none to draw. */
export function watchSmallMap(name, metric, part = {}) {
  if (name === DISCOVERED && !part.around) {
    const listed = watch("networks", "networks", {}, { every: MINUTE }).data?.networks;
    if (!listed || listed.find((network) => network.name === name)?.links > MOST_DRAWN) return null;
  }
  const answer = watchNetwork(name, metric, part);
  return answer.data?.nodes.length === 0 || answer.data?.links.length > MOST_DRAWN ? null : answer;
}

/** The time that shows an ended alarm: its middle, or soon after its start if it was long. An open one has none. */
export function timeOf(alarm) {
  const start = Date.parse(alarm?.start);
  return alarm?.end ? start + Math.min((Date.parse(alarm.recovered ?? alarm.end) - start) / 2, HOUR / 2) : undefined;
}

/** The newest estimate of each link that is not measured, by its name. */
export function watchEstimates({ name, metric, step, links, nodes, total_nodes }) {
  const isWhole = nodes.length === total_nodes;
  if (!isWhole || links.length > MOST_ESTIMATED || links.every((link) => link.state === "measured")) return new Map();
  const every = Math.max((step ?? 0) * SECOND, MINUTE / 4);
  const { data } = watch(JSON.stringify(["estimates", name, metric]), "network/estimates", { name, metric }, { every });
  return new Map(data?.estimates.map(({ link, points }) => [link, points.at(-1)]));
}

/** What to light up: a flow's path, or with no flow the alarm's own links and its culprit, on its `device`. */
export function watchMarks(name, alarm, flow) {
  if (flow) {
    const { data } = watch(JSON.stringify(["path", name, flow]), "network/flow", { name, flow }, { every: MINUTE });
    return { lit: data?.links.map((hop) => hop.link) ?? [], isFlow: true };
  }
  return (
    alarm && { lit: alarm.links, culprit: !isOfDevice(alarm) && subjectOf(alarm), device: deviceOf(alarm.links[0]) }
  );
}

function loadOf({ rate, capacity_bps }, metric) {
  return metric === "bytes" && rate != null && capacity_bps ? (8 * rate) / capacity_bps : null;
}

const firmest = (evidence) => FIRMEST_FIRST.findIndex((each) => evidence.includes(each));
const isTold = ({ tone }) => tone === "critical" || tone === "warning";

/** What colours a trunk. By its score, an open alarm goes first, since a score fades while a fault lasts. */
const COLOURS = {
  score: ({ score, trouble }) =>
    trouble ? (trouble.isCulprit ? `alarmed ${trouble.tone}` : "affected") : levelClass(score),
  load: ({ load }) => (load == null ? "level-none" : `level-${LOADS.filter((step) => load >= step).length}`),
  evidence: ({ evidence }) => `rests rests-${firmest(evidence)}`,
};

function rowsOf(trunk, metric) {
  const { members, state, load, trouble, evidence } = trunk;
  const speed = trunk.capacity_bps ? `, ${bits(trunk.capacity_bps)}` : "";
  const figures =
    state === "measured"
      ? [
          ["Measured", rate(trunk.rate, metric)],
          ["Expected", rate(trunk.expected, metric)],
          load != null && ["Of capacity", percent(load)],
          ["Score", fixed(trunk.score)],
        ]
      : [["State", STATES[state]], trunk.estimate != null && ["Estimated", rate(trunk.estimate, metric)]];
  return [
    trouble && [trouble.isCulprit ? "Open alarm" : "Affected by", titleOf(trouble.alarm)],
    members.length > 1 && ["Bundle", `${members.length} cables${speed}`],
    ...figures,
    evidence.length > 0 && ["Rests on", evidenceText(evidence)],
  ].filter(Boolean);
}

function drawTrunk(
  network,
  trunk,
  from,
  to,
  { side, captioned, isDense },
  { lit, culprit, isFlow, colour, rates, span },
) {
  const length = Math.hypot(to.x - from.x, to.y - from.y);
  const angle = (Math.atan2(to.y - from.y, to.x - from.x) * 180) / Math.PI;
  const middle = length / 2;
  const measured = trunk.state === "measured";
  const rows = rowsOf(trunk, network.metric);
  const value = measured ? trunk.rate : trunk.estimate;
  const text =
    rates &&
    captioned &&
    length > ROOM_FOR_A_RATE &&
    value != null &&
    `${measured ? "" : "≈"}${scaled(shown(value, network.metric)).join("")}`;
  const upright = Math.abs(angle) > 90 ? " rotate(180)" : "";
  const line = { d: `M0 ${side}H${length}` };
  const onpointermove = (event) =>
    showTooltip(event, trunk.alias ? `${trunk.title} · ${trunk.alias}` : trunk.title, rows);
  const isCulprit = trunk.names.some((name) => culprit === name || culprit === portOf(name));
  const isLit = isCulprit || trunk.names.some((name) => lit.has(name));
  const looks = [
    measured || colour === "evidence" || trunk.trouble?.isCulprit ? COLOURS[colour](trunk) : "estimated",
    isLit ? "lit" : lit.size ? "dimmed" : "",
    isCulprit ? "culprit" : "",
    trunk.members.length > 1 ? "bundled" : "",
  ];
  return svg(
    "a.edge",
    {
      href: memberHref(network, trunk, span),
      class: looks.join(" "),
      transform: `translate(${from.x} ${from.y}) rotate(${angle})`,
      "aria-label": `${trunk.title}: ${rows.map((row) => row.join(" ")).join(", ")}`,
      tabindex: isDense && -1, // the table beside it lists them
      onpointermove,
      onpointerleave: onLeave,
    },
    svg("path.halo", line),
    svg("path.wire", line),
    isLit && isFlow && svg("path.flowing", line),
    !isDense && length > 50 && svg("path.arrow", { d: `M${middle + 22} ${side - 1}l-13 8v-8z` }),
    text && svg("text", { transform: `translate(${middle} ${side + 17})${upright}` }, text),
  );
}

/** The number of a bundle's cables, where both its directions meet. */
function drawCount(count, from, to) {
  const [x, y] = [(from.x + to.x) / 2, (from.y + to.y) / 2];
  if (Math.hypot(to.x - from.x, to.y - from.y) < ROOM_FOR_A_COUNT) return null;
  return svg("g.members", svg("circle", { cx: x, cy: y, r: 9 }), svg("text", { x, y }, count));
}

function drawNode({ x, y, name, label, size }, { tone, address, crowded, degree }) {
  const dot = Math.min(5 + Math.sqrt(degree), 11) * (tone ? 1.5 : 1);
  const [width, height] = label ? [size, crowded ? 17 : 24] : [dot, dot];
  const box = svg("rect", { x: x - width / 2, y: y - height / 2, width, height, rx: height / 2 });
  const onpointermove = (event) => showTooltip(event, name, [["Neighbours", degree]]);
  return svg(
    address ? "a.node" : "g.node",
    { class: tone, href: address, "aria-label": name, tabindex: !label && -1, onpointermove, onpointerleave: onLeave },
    box,
    label && svg("text", { x, y }, label),
  );
}

function drawMap(network, trunks, width, height, options) {
  const { lit, tones, addressOf } = options;
  const crowded = isCrowded(network.nodes, width, height);
  const parallel = [...Map.groupBy(trunks, (trunk) => JSON.stringify([trunk.source, trunk.target])).values()];
  const neighbours = Map.groupBy(parallel, ([trunk]) => trunk.source);
  const degreeOf = (name) => neighbours.get(name)?.length ?? 0;
  const ends = new Set(
    trunks
      .filter((trunk) => trunk.names.some((name) => lit.has(name)))
      .flatMap((trunk) => [trunk.source, trunk.target]),
  );
  const toneOf = (name) => tones.get(name) ?? (ends.has(name) && "lit");
  const rankOf = (name) => degreeOf(name) + 1e6 * tones.has(name) + 1e3 * ends.has(name);
  const nodes = placeNodes(network.nodes, width, height, rankOf);
  // A zoom makes room for names, but a hub's lines stay as close together.
  const isDense = crowded || trunks.length > MOST_TWO_WAY || (width * height) / trunks.length < ROOM_FOR_A_TRUNK;
  const lane = isDense ? DENSE_LANE : LANE;
  const middleOf = ({ source, target }) =>
    ["x", "y"].map((side) => (nodes.get(source)[side] + nodes.get(target)[side]) / 2);
  const isApart = (trunk) => {
    const [x, y] = middleOf(trunk);
    const isOwn = (other) => [trunk.source, trunk.target].every((end) => end === other.source || end === other.target);
    return trunks.every(
      (other) => isOwn(other) || Math.hypot(middleOf(other)[0] - x, middleOf(other)[1] - y) > RATE_CLEARANCE,
    );
  };
  // What matters most is drawn last, and so on top.
  const weightOf = (group) =>
    Math.max(
      ...group.map(({ trouble, score, names }) =>
        trouble?.isCulprit || names.some((name) => lit.has(name)) ? 2 : +(score >= ONCE_A_WEEK),
      ),
    );
  const lines = parallel
    .toSorted((one, other) => weightOf(one) - weightOf(other))
    .flatMap((group) => {
      const gap = 2 * lane * Math.min(1, (MOST_LANES - 1) / (group.length - 1 || 1));
      return group.map((trunk, at) => {
        // Beside parallel lines, one rate would be taken for their sum.
        const way = { side: lane + gap * at, captioned: !isDense && group.length === 1 && isApart(trunk), isDense };
        return drawTrunk(network, trunk, nodes.get(trunk.source), nodes.get(trunk.target), way, options);
      });
    });
  const counts = parallel
    .filter(([trunk, other]) => !(isDense || other) && trunk.members.length > 1 && trunk.source < trunk.target)
    .map(([trunk]) => drawCount(trunk.members.length, nodes.get(trunk.source), nodes.get(trunk.target)));
  const dots = [...nodes.values()]
    .sort((one, other) => Boolean(one.label) - Boolean(other.label))
    .map((node) =>
      drawNode(node, { tone: toneOf(node.name), address: addressOf(node.name), crowded, degree: degreeOf(node.name) }),
    );
  const label = `The network ${network.name}`;
  return svg(
    "svg.map",
    {
      width,
      height,
      class: [crowded && "crowded", isDense && "dense"].filter(Boolean).join(" "),
      role: "group",
      "aria-label": label,
    },
    lines,
    counts,
    dots,
  );
}

/** Through a zoom it keeps what was in its middle there, and a mouse can drag it. */
class MapBox extends SizedBox {
  #hasDragged = false;

  constructor() {
    super();
    this.addEventListener("pointerdown", (event) => {
      this.#hasDragged = false;
      if (event.pointerType === "mouse") event.preventDefault();
    });
    this.addEventListener("dragstart", (event) => event.preventDefault());
    this.addEventListener("pointermove", ({ buttons, pointerType, movementX, movementY }) => {
      const box = this.firstChild;
      if (buttons !== 1 || pointerType !== "mouse" || box.scrollWidth <= box.clientWidth) return;
      box.scrollBy(-movementX, -movementY);
      this.#hasDragged ||= Math.hypot(movementX, movementY) > 1;
    });
    this.addEventListener("click", (event) => this.#hasDragged && event.detail && event.preventDefault());
  }

  draw(content, width) {
    const before = this.firstChild;
    const across = before ? (before.scrollLeft + before.clientWidth / 2) / before.scrollWidth : 0.5;
    const down = before ? (before.scrollTop + before.clientHeight / 2) / before.scrollHeight : 0.5;
    const size = before?.scrollWidth;
    super.draw(content, width);
    const box = this.firstChild;
    if (box.scrollWidth === size) return;
    box.scrollTo(across * box.scrollWidth - box.clientWidth / 2, down * box.scrollHeight - box.clientHeight / 2);
  }
}
customElements.define("map-box", MapBox);

function mapLegend(trunks, { lit, culprit, device, isFlow, colour }) {
  const has = (test) => trunks.some(test);
  const loads = [0, ...LOADS].map((load, at) => [`swatch level-${at}`, at ? `from ${percent(load)}` : "less"]);
  const grounds = FIRMEST_FIRST.map(
    (each, at) =>
      has((trunk) => firmest(trunk.evidence) === at) && [`path rests-${at}`, capitalised(evidenceText([each]))],
  );
  const alarms = ["critical", "warning"].map(
    (tone) => has(({ trouble }) => trouble?.isCulprit && trouble.tone === tone) && [`path ${tone}`, capitalised(tone)],
  );
  const keys = legend(
    ...(colour === "score" ? alarms : []),
    colour === "score" && has(({ trouble }) => trouble && !trouble.isCulprit) && ["path affected", "Affected"],
    has((trunk) => trunk.state !== "measured") && ["estimated", "Not measured"],
    (culprit || device) && ["culprit", "Likely culprit"],
    lit.size > Boolean(culprit) && ["path", isFlow ? "Flow's path" : "Also affected"],
  );
  return h("footer", { score: scoreLegend(), load: legend(...loads), evidence: legend(...grounds) }[colour], keys);
}

// A large map is the dearest thing on the page, so it is drawn again only when it would differ.
let latest = {};

/**
 * The map and its legend. `heightFor` takes the width. `marks` are from `watchMarks`, `focus` is a node to point out,
 * and `rates` writes them beside the lines. With the `span` of a past time, it leaves out today's alarms and estimates.
 */
export function networkMap(network, heightFor, { marks, focus, rates, span, colour = "score", zoom = 1 } = {}) {
  const troubles = !(span || marks) && watchTroubles();
  const told = (find, names) =>
    find
      ? names
          .flatMap(find)
          .filter(isTold)
          .sort((one, other) => other.isCulprit - one.isCulprit)[0]
      : null;
  const trunks = trunksOf(network, span ? new Map() : watchEstimates(network)).map((trunk) => ({
    ...trunk,
    load: loadOf(trunk, network.metric),
    trouble: told(troubles.ofLink, trunk.names),
  }));
  const tones = new Map();
  for (const { name } of network.nodes) {
    const trouble = told(troubles.ofDevice, [name]);
    if (trouble?.isCulprit || name === focus) tones.set(name, trouble?.isCulprit ? trouble.tone : "lit");
  }
  if (marks?.device) tones.set(marks.device, "critical");
  const isDevice = network.links.some((link) => link.received_as);
  const isLarge = network.nodes.length > MOST_NEARBY;
  const addressOf = (name) =>
    isLarge && name !== focus
      ? href("network", { name: network.name, around: name })
      : isDevice && deviceHref(name, span);
  const options = { ...marks, lit: new Set(marks?.lit), rates, span, colour, tones, addressOf };
  const draw = (width) => {
    const height = Math.floor(heightFor(width));
    const drawing = drawMap(network, trunks, (width - 1) * zoom, height * zoom, options);
    return h("div.scroller", { style: `max-height: ${height}px`, class: zoom > 1 && "zoomed" }, drawing);
  };
  const looks = trunks.map(({ estimate, trouble }) => [estimate, trouble?.alarm.id, trouble?.tone]);
  const state = JSON.stringify([location.hash, looks, [...tones], marks]);
  if (state !== latest.state || network !== latest.network) latest = { state, network, draw };
  return [h("map-box.padded", { content: latest.draw }), mapLegend(trunks, options)];
}
