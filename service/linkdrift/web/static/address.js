// Each view's whole state is in its address, after the #.

import { deviceOf, directionOf, portOf } from "./names.js";

/** A list gives its parameter once for each value. */
export function query(parameters) {
  const given = Object.entries(parameters)
    .flatMap(([name, values]) => [values].flat().map((value) => [name, value]))
    .filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export function href(path, parameters = {}) {
  return `#/${path}${query(parameters)}`;
}

/** `#/alarm/7?flow=x` gives the path `alarm/7`, the view `alarm`, the id `7` and the parameters `{flow: "x"}`. */
export function here() {
  const [, path, search] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/s);
  const [view, id = ""] = path.split("/");
  return { path, view, id, parameters: Object.fromEntries(new URLSearchParams(search)) };
}

/** This address with some parameters changed; null removes one. */
export function hereWith(changes) {
  const { path, parameters } = here();
  return href(path, { ...parameters, ...changes });
}

/** Change parameters without adding a step to the browser's history. */
export function adjust(changes) {
  location.replace(hereWith(changes));
}

/** The changes that take every list to its first page. */
export function firstPages() {
  const cursors = Object.keys(here().parameters).filter((name) => name.endsWith("cursor"));
  return Object.fromEntries(cursors.map((name) => [name, null]));
}

export function linkHref(name, metric, more = {}) {
  return href("link", { name, metric: metric === "bytes" ? null : metric, ...more });
}

export const portHref = (name, more = {}) => href("port", { name, ...more });
export const deviceHref = (name, more = {}) => href("device", { name, ...more });

/** The page of a link's port, or its own where its name gives none. */
export function placeHref(link, more = {}) {
  return deviceOf(link) && directionOf(link) ? portHref(portOf(link), more) : linkHref(link, null, more);
}

export function alarmHref(alarm) {
  return href(`alarm/${encodeURIComponent(alarm.id)}`);
}
