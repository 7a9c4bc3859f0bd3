// One device: its ports, whether its traffic adds up, and its neighbours.

import { href } from "../address.js";
import { watch } from "../api.js";
import { h } from "../dom.js";
import { bits, count, dotted, finePercent, plural } from "../format.js";
import { deviceOf } from "../names.js";
import { actionButton } from "../parts/actions.js";
import { isOfDevice } from "../parts/alarms.js";
import { shadesOf } from "../parts/history.js";
import { DISCOVERED, networkMap, watchSmallMap } from "../parts/map.js";
import { balancePanels } from "../parts/panels.js";
import { card, empty, heading, loaded, tiles } from "../parts/pieces.js";
import { rangeBar, spanOf } from "../parts/range.js";
import { silenceDevice } from "../parts/silencing.js";
import { csvButton } from "../parts/table.js";
import { alarmsCard, openAlarmsCard, watchAlarmsIn, watchTroubles } from "../parts/troubles.js";
import { portTable } from "../parts/wiring.js";
import { duration, moment } from "../time.js";

const PAGE = 50;
const MOST_PORTS = 10000;
const MOST_NAMESAKES = 10000; // devices whose names hold this one's

function figures(device, now) {
  const { balances, tolerance, booted } = device;
  const balance =
    balances == null
      ? ["Not known yet", "that takes about a day"]
      : balances
        ? ["Adds up", `a loss of ${finePercent(tolerance)} would show`]
        : ["Does not add up", "so a loss in it would not show; poll all its ports"];
  return tiles(
    ["In, newest", bits(device.bps.in), "over all its ports"],
    ["Out, newest", bits(device.bps.out), "over all its ports"],
    ["Balance", ...balance],
    booted
      ? ["Up for", duration(now - Date.parse(booted)), `since ${moment(Date.parse(booted))}`]
      : ["Ports", count(device.ports)],
  );
}

function portsCard(device, troubles) {
  const answer = watch(`ports of ${device}`, "ports", { device, limit: MOST_PORTS });
  const draw = ({ ports, next_cursor }) => {
    const isAtFault = (port) => Boolean(troubles.ofPort(port.port)[0]?.isCulprit);
    const ordered = ports.toSorted(
      (one, other) => isAtFault(other) - isAtFault(one) || one.port.localeCompare(other.port, "en", { numeric: true }),
    );
    return [
      portTable(ordered, troubles, { sorts: true, page: PAGE }),
      next_cursor && h("footer.note", "It has more, and the CSV has them all."),
    ];
  };
  return card(
    "Ports",
    { note: "With their rates over the last few polls.", tools: csvButton("ports", { device }) },
    loaded(answer, draw, 6),
  );
}

function mapCard(device, service) {
  const answer = service.networks.includes(DISCOVERED) && watchSmallMap(DISCOVERED, "bytes", { around: device });
  const draw = (network) => networkMap(network, (width) => Math.min(width * 0.85, 320), { focus: device });
  const tools = h("a", { href: href("network", { name: DISCOVERED, around: device }) }, "Open the network");
  return answer && card("Neighbours", { tools }, loaded(answer, draw, 7));
}

function body(device, service) {
  const { device: name } = device;
  const troubles = watchTroubles();
  const span = spanOf(service.newest, "24h");
  const alarms = watchAlarmsIn({ device: name }, span);
  const own = alarms.data?.alarms.filter((alarm) => isOfDevice(alarm) && deviceOf(alarm.links[0]) === name) ?? [];
  const frame = { start: span.start, end: span.end, shades: shadesOf(own, null, span.end) };
  const facts = dotted(
    device.system_name && device.system_name !== name && h("bdi", device.system_name),
    plural(device.ports, "port"),
    device.cables > 0 && plural(device.cables, "known cable"),
    device.bundles > 0 && plural(device.bundles, "bundle"),
  );
  const tools = [
    h("a.button", { href: href("alarms", { device: name, period: "night" }) }, "Last night's alarms"),
    h("a.button", { href: href("capacity", { device: name }) }, "Capacity"),
    actionButton(service, "Silence", () => silenceDevice(name)),
  ];
  return [
    heading(h("bdi", name), facts, tools),
    openAlarmsCard(troubles.ofDevice(name), service),
    figures(device, service.now),
    portsCard(name, troubles),
    rangeBar(span, service.newest),
    card("Balance", { note: "What enters a device should leave it." }, h("div.panels", balancePanels(name, frame))),
    h("div.split.unequal", alarmsCard(alarms, { device: name }, span, service), mapCard(name, service)),
  ];
}

export function deviceView({ parameters: { name } }, service) {
  const hint = ["No port is on ", h("bdi", name), ". ", h("a", { href: href("devices") }, "List all devices")];
  const missing = empty("There is no such device", hint, "search");
  if (!name) return { title: "Device", body: missing };
  const draw = ({ devices }) => {
    const device = devices.find((each) => each.device === name);
    return device ? body(device, service) : missing;
  };
  return {
    title: name,
    body: loaded(watch(`device ${name}`, "devices", { search: name, limit: MOST_NAMESAKES }), draw, 10),
  };
}
