// The links of a topology that nobody measures, which a search of the series would miss.

import { linkHref } from "../address.js";
import { watch } from "../api.js";
import { h } from "../dom.js";
import { MINUTE } from "../time.js";
import { DISCOVERED } from "./map.js";
import { linkName } from "./pieces.js";

const SHOWN = 20;

/** Null unless a search finds some. */
export function watchUnmeasured(search, { networks }) {
  if (!search || networks.every((name) => name === DISCOVERED)) return null;
  const { data } = watch("unmeasured", "network/unmeasured", { search, limit: SHOWN }, { every: MINUTE });
  return data?.links.length ? data : null;
}

export function unmeasuredList({ links, next_cursor }) {
  const item = ({ link, network }) => h("li", linkName(linkHref(link, null, { network }), link, network));
  return [
    h("h3.divider", "Not measured, but estimated"),
    h("ul.chips", links.map(item), next_cursor && h("li.note", "and more: add a word to the search")),
  ];
}
