// The small things that every view is made of.

import { adjust, here, hereWith } from "../address.js";
import { h } from "../dom.js";
import { capitalised, percent, UNKNOWN } from "../format.js";
import { icon } from "./icons.js";

export function card(title, { note, tools } = {}, ...body) {
  const head = h("header", h("div", h("h2", title), note && h("p.note", note)), tools && h("div.tools", tools));
  return h("section.card", { "data-key": title, "aria-label": title }, head, body);
}

export function heading(title, note, ...tools) {
  return h(
    "div.heading",
    { "data-key": "heading" },
    h("div", h("h1", title), note && h("p.note", note)),
    h("div.tools", tools),
  );
}

export function empty(title, text, symbol) {
  return h(
    "div.empty",
    symbol && h("span.symbol", { class: symbol }, icon(symbol)),
    h("strong", title),
    text && h("p", text),
  );
}

export function skeleton(lines = 3) {
  return h(
    "div.skeleton",
    { role: "img", "aria-label": "Loading" },
    Array.from({ length: lines }, () => h("span")),
  );
}

/** What a `watch` gave: its data drawn, or else its error, or else a sign that it is coming. */
export function loaded({ data, error }, draw, lines) {
  if (data) return draw(data);
  return error ? empty("This cannot be shown", `${capitalised(error.message)}.`, "info") : skeleton(lines);
}

export function tiles(...items) {
  const tile = ([label, value, note, tone]) =>
    h("div.tile", { class: tone }, h("dt", label), h("dd.figure", value), h("dd.note", note));
  return h("dl.tiles", items.filter(Boolean).map(tile));
}

/** The value of an address parameter if it is one of `values`, or else the default. */
export function chosen(name, values, fallback = values[0]) {
  const value = here().parameters[name];
  return values.includes(value) ? value : fallback;
}

/** A row of links that each set one parameter of the address, and clear those in `also`. */
export function choices(name, values, current, { label = (value) => value, also = {} } = {}) {
  const choice = (value) =>
    h("a", { href: hereWith({ ...also, [name]: value }), "aria-current": value === current && "true" }, label(value));
  return h("div.choices", { role: "group", "aria-label": capitalised(name) }, values.map(choice));
}

/** A menu that sets one parameter of the address. `all` names the choice of none. */
export function menu(name, values, all, current = here().parameters[name] ?? "", labels = new Map()) {
  const option = (value, label) => h("option", { value, selected: value === current }, label);
  const onchange = (event) => adjust({ [name]: event.target.value, cursor: null });
  const options = [
    all && option("", all),
    [...new Set([...values, current])].filter(Boolean).map((each) => option(each, labels.get(each) ?? each)),
  ];
  return h("select", { "aria-label": capitalised(name), "data-key": name, "data-value": current, onchange }, options);
}

export function searchBox() {
  const value = here().parameters.search ?? "";
  const oninput = (event) => adjust({ search: event.target.value, cursor: null });
  const field = { type: "search", placeholder: "Search links", "aria-label": "Search links", maxlength: 1024 };
  return h(
    "label.search",
    icon("search"),
    h("input", { ...field, value, "data-value": value, oninput }),
    h("kbd", "/"),
  );
}

export function pager(next) {
  const { cursor } = here().parameters;
  const step = (to, label) =>
    h("a.button", { href: hereWith({ cursor: to }), onclick: () => window.scrollTo(0, 0) }, label);
  return (cursor || next) && h("footer", cursor && step(null, "First page"), next && step(next, "Next page"));
}

/** `columns` are `[title, cell(row), classes]`. Those of the class `minor` are left out on a phone. */
export function table(columns, rows) {
  const head = h(
    "tr",
    columns.map(([title, , style]) => h("th", { scope: "col", class: style }, title)),
  );
  const line = (row) =>
    h(
      "tr",
      columns.map(([, cell, style]) => h("td", { class: style }, cell(row))),
    );
  return h("div.scroller", h("table", h("thead", head), h("tbody", rows.map(line))));
}

export function linkName(address, name, ...notes) {
  const note = notes.filter(Boolean).join(" · ");
  return h(
    "a.name",
    { href: address, title: note ? `${name} · ${note}` : name },
    h("bdi", name),
    note && h("bdi.note", note),
  );
}

export function tag(text, tone) {
  return h("span.tag", { class: tone }, text);
}

export function bar(share, tone) {
  return h("span.bar", h("span", { class: tone, style: `width: ${Math.min(Math.max(share, 0), 1) * 100}%` }));
}

/** A rate in bytes against a capacity in bits. */
export function utilisation(rate, capacity) {
  if (rate == null || !capacity) return UNKNOWN;
  const share = (rate * 8) / capacity;
  return h("span.gauge", bar(share), h("span", percent(share)));
}
