// Where a map's nodes go in its box, and which of them there is room to name.

const ROOM_FOR_A_NAME = 6000; // square pixels; with less for each node, the map is crowded and they are dots
const LONGEST_NAME = 16;
const CHARACTER = 6.6; // the usual width of one in a node's name
const STRETCH = 2.2; // how far the layout may be distorted to fill the box
const NAME_HEIGHT = 24;
const NAME_GAP = 14;
const SEPARATING_ROUNDS = 40;
const MOST_SEPARATED = 600; // nodes; it takes the square of their number
const NAME_CLEARANCE = [14, 22]; // pixels around a crowded map's names, so that they leave it in sight

export const isCrowded = (nodes, width, height) => (width * height) / nodes.length <= ROOM_FOR_A_NAME;

/** Its end often tells a device from its neighbours, so a long name is cut in the middle. */
function labelOf(name) {
  const letters = [...name];
  if (letters.length <= LONGEST_NAME) return name;
  return `${letters.slice(0, LONGEST_NAME - 7).join("")}…${letters.slice(-6).join("")}`;
}

/** Push overlapping names apart, by the shorter way, within the box. */
function separate(nodes, width, height) {
  for (let round = 0, hasMoved = true; hasMoved && round < SEPARATING_ROUNDS; round += 1) {
    hasMoved = false;
    nodes.forEach((one, at) => {
      for (const other of nodes.slice(at + 1)) {
        const across = (one.size + other.size) / 2 + NAME_GAP - Math.abs(one.x - other.x);
        const down = NAME_HEIGHT + NAME_GAP - Math.abs(one.y - other.y);
        if (across <= 1 || down <= 1) continue;
        const side = across < down ? "x" : "y";
        const push = (Math.min(across, down) / 2) * (one[side] < other[side] ? -1 : 1);
        one[side] += push;
        other[side] -= push;
        hasMoved = true;
      }
      one.x = Math.min(Math.max(one.x, one.size / 2 + 2), width - one.size / 2 - 2);
      one.y = Math.min(Math.max(one.y, NAME_HEIGHT), height - NAME_HEIGHT);
    });
  }
}

/** By name: `{name, x, y, label, size}`. Where names would still overlap, that of the higher `rankOf(name)` stays. */
export function placeNodes(nodes, width, height, rankOf) {
  const crowded = isCrowded(nodes, width, height);
  const sizeOf = (name) => [...labelOf(name)].length * CHARACTER + (crowded ? 10 : 18);
  const margin = Math.max(...nodes.map((node) => sizeOf(node.name))) + 16;
  // The layout's long side goes along the box's.
  const sides = width < height ? ["y", "x"] : ["x", "y"];
  const rooms = [width - (crowded ? margin / 2 : margin), height - (crowded ? 24 : 56)];
  const lows = sides.map((side) => Math.min(...nodes.map((node) => node[side])));
  const spans = sides.map((side, at) => Math.max(...nodes.map((node) => node[side])) - lows[at] || 1e-9);
  const fits = rooms.map((room, at) => room / spans[at]);
  const scales = fits.map((fit) => Math.min(fit, STRETCH * Math.min(...fits), 1e6));
  const placed = nodes.map((node) => {
    const [x, y] = sides.map(
      (side, at) => [width, height][at] / 2 + (node[side] - lows[at] - spans[at] / 2) * scales[at],
    );
    return { x, y, name: node.name, size: sizeOf(node.name) };
  });
  if (!crowded && nodes.length <= MOST_SEPARATED) separate(placed, width, height);

  const [across, down] = crowded ? NAME_CLEARANCE : [0, NAME_HEIGHT];
  const most = crowded ? (width * height) / ROOM_FOR_A_NAME / 3 : Infinity;
  const named = [];
  for (const node of placed.sort((one, other) => rankOf(other.name) - rankOf(one.name))) {
    const overlaps = (other) =>
      Math.abs(other.x - node.x) < (other.size + node.size) / 2 + across && Math.abs(other.y - node.y) < down;
    if (named.length >= most || named.some(overlaps)) continue;
    node.x = Math.min(Math.max(node.x, node.size / 2 + 2), width - node.size / 2 - 2);
    node.label = labelOf(node.name);
    named.push(node);
  }
  return new Map(placed.map((node) => [node.name, node]));
}
