// What a link's name says about it, as the service reads it.

const DIRECTION = /^(.+):(in|out)$/s;
const DEVICE = /^(?:(\[[^\]/]+\](?::\d+)?|[0-9a-f]*(?::[0-9a-f]*){2,}|[^/:]+(?::\d+)?)\/|([^/:]+):)./is;
const NUMBERING = /[\d/.:]{0,12}(?::in|:out)?$/;
const LEAST_TAIL = 6; // characters
const LEAST_CUT = 4; // fewer would take no more room than the ellipsis

export const DIRECTIONS = ["in", "out"];

export const portOf = (link) => link.match(DIRECTION)?.[1] ?? link;
export const directionOf = (link) => link.match(DIRECTION)?.[2];
export const linksOfPort = (port) => DIRECTIONS.map((direction) => `${port}:${direction}`);

export function deviceOf(name) {
  const match = portOf(name).match(DEVICE);
  return match?.[1] ?? match?.[2];
}

/** The device, the start of the interface, and its number with the direction. Where room is short, they give way in that order. */
export function partsOf(name) {
  const device = deviceOf(name) ?? "";
  const rest = [...name.slice(device.length)];
  const end = Math.max(name.match(NUMBERING)[0].length, LEAST_TAIL);
  const tail = rest.length - end < LEAST_CUT ? rest.length : end;
  return [device, rest.slice(0, -tail).join(""), rest.slice(-tail).join("")];
}

/** Silences take shell patterns, in which brackets make a character plain. */
export const asPattern = (name) => name.replace(/[*?[]/g, "[$&]");
