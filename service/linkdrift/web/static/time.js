// Times are milliseconds, shown on the browser's clock or in UTC.

import { preference } from "./preferences.js";

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const UNITS = { m: MINUTE, h: HOUR, d: DAY };
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const WEEKDAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");
const TICK_STEPS = [
  ...[1, 5, 15, 30].map((count) => count * SECOND),
  ...[1, 2, 5, 10, 15, 30].map((count) => count * MINUTE),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 4, 7, 14, 28, 56, 112, 364].map((count) => count * DAY),
];

export const inUtc = () => preference("zone") === "utc";
export const iso = (time) => new Date(time).toISOString().replace(".000", "");

/** "6h" in milliseconds. */
export const lengthOf = (text) => Number.parseInt(text, 10) * UNITS[text.at(-1)];

const offset = (time) => (inUtc() ? 0 : -new Date(time).getTimezoneOffset() * MINUTE);
const onWall = (time) => new Date(time + offset(time)); // its UTC fields read as the chosen clock does

export function clock(time, seconds = false) {
  return onWall(time)
    .toISOString()
    .slice(11, seconds ? 19 : 16);
}

export const day = (time) => dateText(onWall(time));

/** A day that the service counts in UTC. On another clock it would be the wrong one. */
export const utcDay = (text) => dateText(new Date(text));

function dateText(date) {
  const year = date.getUTCFullYear() === onWall(Date.now()).getUTCFullYear() ? "" : ` ${date.getUTCFullYear()}`;
  return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}${year}`;
}

export function fullTime(time) {
  return `${WEEKDAYS[onWall(time).getUTCDay()]} ${day(time)}, ${clock(time, time % MINUTE !== 0)}`;
}

/** As short as is clear: today's times have no date. */
export function moment(time) {
  return day(time) === day(Date.now()) ? clock(time) : `${day(time)}, ${clock(time)}`;
}

export function spanText(start, end) {
  if (day(start) !== day(end)) return `${day(start)}, ${clock(start)} to ${day(end)}, ${clock(end)}`;
  return `${moment(start)} to ${clock(end)}`;
}

export function duration(length) {
  const two = (size, name, part, partName) => {
    const [whole, rest] = [Math.floor(length / size), Math.floor((length % size) / part)];
    return `${whole} ${name}${rest && whole < 10 ? ` ${rest} ${partName}` : ""}`;
  };
  if (length < MINUTE) return `${Math.max(0, Math.floor(length / SECOND))} s`;
  if (length < HOUR) return `${Math.floor(length / MINUTE)} min`;
  if (length < DAY) return two(HOUR, "h", MINUTE, "min");
  return length < 731 * DAY ? two(DAY, "d", HOUR, "h") : `${Math.floor(length / (365.25 * DAY))} years`;
}

/** The time at which the chosen clock shows `wall`. */
export function fromWall(wall) {
  return wall - offset(wall - offset(wall));
}

/** To and from the value of a `datetime-local` field. */
export const toField = (time) => onWall(time).toISOString().slice(0, 16);
export const fromField = (value) => fromWall(Date.parse(`${value}Z`));

/** The latest time, up to `now`, at which the chosen clock showed this hour. */
export function lastAt(hour, now) {
  return fromWall(Math.floor((onWall(now) - hour * HOUR) / DAY) * DAY + hour * HOUR);
}

/** At most about `most` round times from `start` to `end`, with their labels. */
export function ticks(start, end, most) {
  const step = TICK_STEPS.find((each) => (end - start) / each <= Math.max(most, 3)) ?? end - start;
  const found = new Map();
  for (let wall = Math.ceil(onWall(start) / step) * step; fromWall(wall) <= end; wall += step) {
    const time = fromWall(wall);
    found.set(time, wall % DAY ? clock(time, step < MINUTE) : day(time).replace(/ \d{4}$/, ""));
  }
  return [...found].map(([time, label]) => ({ time, label }));
}
