// The small things that every view is made of.

import { adjust, firstPages, here, hereWith } from "../address.js";
import { h } from "../dom.js";
import { capitalised, count, percent, UNKNOWN } from "../format.js";
import { partsOf } from "../names.js";
import { icon } from "./icons.js";

const LONG_DEVICE = 10; // characters; a shorter name is never cut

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
export function menu(
  name,
  values,
  all,
  { current = here().parameters[name] ?? "", label = (each) => each, changes } = {},
) {
  const option = (value, text) => h("option", { value, selected: value === current }, text);
  const onchange = ({ target: { value } }) => adjust({ [name]: value, ...changes?.(value), ...firstPages() });
  const options = [
    all && option("", all),
    [...new Set([...values, current])].filter(Boolean).map((each) => option(each, label(each) ?? each)),
  ];
  return h("select", { "aria-label": capitalised(name), "data-key": name, "data-value": current, onchange }, options);
}

/** The words of the address's search, with no stray spaces. */
export const searched = () => (here().parameters.search ?? "").trim().replace(/\s+/g, " ");

export function searchBox(label) {
  const value = here().parameters.search ?? "";
  const oninput = (event) => adjust({ search: event.target.value, ...firstPages() });
  const field = { type: "search", placeholder: label, "aria-label": label, maxlength: 1024 };
  return h(
    "label.search",
    { "data-key": "search" },
    icon("search"),
    h("input", { ...field, value, "data-value": value, oninput }),
    h("kbd", "/"),
  );
}

/** `name` is the parameter that holds the cursor. `text` says which part of the list this is. */
export function pager(next, { name = "cursor", text = next ? "There are more." : "These are the last." } = {}) {
  const cursor = here().parameters[name];
  const onclick = ({ currentTarget }) => currentTarget.closest(".card").scrollIntoView();
  const step = (to, label) => h("a.button", { href: hereWith({ [name]: to }), onclick, "data-key": label }, label);
  const steps = h("div.tools", cursor && step(null, "First page"), next && step(next, "Next page"));
  return (cursor || next) && h("footer", h("span.note", text), steps);
}

/** The page of a whole list that the address asks for, and its pager. */
export function pageOf(items, size, name = "cursor") {
  const asked = Math.max(Number.parseInt(here().parameters[name], 10) || 0, 0);
  const first = asked < items.length ? asked : 0;
  const last = Math.min(first + size, items.length);
  const text = `${count(first + 1)} to ${count(last)} of ${count(items.length)}`;
  return [items.slice(first, last), pager(last < items.length && last, { name, text })];
}

/** The foot of a list that shows only `shown` of `total`. With `beyond`, there are more than that total. */
export function andMore(shown, total, address, beyond) {
  const text = total > shown ? `and ${beyond ? "over " : ""}${count(total - shown)} more` : "and more";
  return (total > shown || beyond) && h("footer", address ? h("a", { href: address }, text) : h("span.note", text));
}

/** A heading that opens and closes what is under it. The address holds which. `body` is called only when open. */
export function fold(name, label, body, isOpen = here().parameters[name] === "shown") {
  const to = hereWith({ [name]: isOpen ? "hidden" : "shown" });
  const onclick = () => location.replace(to);
  const head = h("button.fold", { type: "button", "aria-expanded": String(isOpen), onclick }, icon("later"), label);
  return [h("h3.divider", { "data-key": `fold ${name}` }, head), isOpen && body()];
}

/** A long name is cut in the middle, since its ends tell it from the others. */
export function cutName(name) {
  const [device, middle, tail] = partsOf(name);
  return h(
    "bdi.cut",
    device && h("span.device", { class: device.length > LONG_DEVICE && "long" }, device),
    middle && h("span", middle),
    h("span.tail", tail),
  );
}

/** `more` follows the name: a string as a note, or an element such as a tag. */
export function linkName(address, name, ...more) {
  const kept = more.filter(Boolean);
  const title = [name, ...kept.map((each) => each.textContent ?? each)].join(" · ");
  const rest = kept.map((each) => (each instanceof Node ? each : h("bdi.note", each)));
  return h("a.name", { href: address, title, "aria-label": title }, cutName(name), rest);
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
