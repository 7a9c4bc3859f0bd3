// Each view's whole state is in its address, after the #.

export function query(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value != null && value !== "");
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

export function linkHref(name, metric, more = {}) {
  return href("link", { name, metric: metric === "bytes" ? null : metric, ...more });
}

export function alarmHref(alarm) {
  return href(`alarm/${encodeURIComponent(alarm.id)}`);
}
