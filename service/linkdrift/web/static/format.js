// Numbers in words. Traffic is spoken of in bits, though the API gives bytes.

const PREFIXES = [
  [1e15, "P"],
  [1e12, "T"],
  [1e9, "G"],
  [1e6, "M"],
  [1e3, "k"],
];
export const UNKNOWN = "–";

export const count = (number) => number.toLocaleString("en");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const fixed = (number, digits = 1) => (number == null ? UNKNOWN : number.toFixed(digits).replace("-", "−"));
export const unitOf = (metric) => (metric === "bytes" ? "bit/s" : `${metric}/s`);

/** A rate from the API, in the unit that is shown. */
export function shown(value, metric) {
  return value == null ? null : value * (metric === "bytes" ? 8 : 1);
}

/** Three digits, and their SI prefix. */
export function scaled(amount) {
  const [size, prefix] = PREFIXES.find(([each]) => Math.abs(amount) >= each * 0.9995) ?? [1, ""];
  return [String(Number((amount / size).toPrecision(3))).replace("-", "−"), prefix];
}

export function rate(value, metric) {
  if (value == null) return UNKNOWN;
  const [digits, prefix] = scaled(shown(value, metric));
  return metric === "bytes" ? `${digits} ${prefix}bit/s` : `${digits}${prefix} ${metric}/s`;
}

export function percent(share) {
  return `${share > 0 && share < 0.01 ? "<1" : Math.round(share * 100)}%`;
}

/** How far a rate is from the expected one: "−62%", or "×14" where a percentage would be hard to read. */
export function change(value, expected) {
  if (value == null || !(expected > 0)) return UNKNOWN;
  const ratio = value / expected;
  if (ratio >= 10) return `×${scaled(ratio).join("")}`;
  const points = Math.round((ratio - 1) * 100);
  return `${points > 0 ? "+" : points < 0 ? "−" : ""}${Math.abs(points)}%`;
}

export const bits = (bps) => rate(bps == null ? null : bps / 8, "bytes");
export const signed = (amount, text) => `${amount > 0 ? "+" : ""}${text}`;

/** A small share, to two digits: "0.015%". */
export function finePercent(share) {
  return share == null ? UNKNOWN : `${Number((share * 100).toPrecision(2))}%`.replace("-", "−");
}

/** A share of the packets, as engineers give it. */
export function oneIn(share) {
  if (!share) return share === 0 ? "none" : UNKNOWN;
  return share >= 0.1 ? percent(share) : `1 in ${count(Number((1 / share).toPrecision(2)))}`;
}

/** The items with a dot between each two. Those that are false are left out. */
export function dotted(...items) {
  return items.filter(Boolean).map((item, at) => [at > 0 && " · ", item]);
}
