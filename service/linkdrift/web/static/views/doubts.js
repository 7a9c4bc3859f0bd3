// What the service does not believe of the data that it is sent, and what to do about each.

import { h } from "../dom.js";
import { capitalised } from "../format.js";
import { onReadersClock } from "../parts/alarms.js";
import { icon } from "../parts/icons.js";
import { empty, heading } from "../parts/pieces.js";

/** The service puts the remedy after the sentence's last colon. One that counts the rest, or is a digest's own, has none. */
export function doubtList(doubts, service) {
  const item = (text) => {
    const hasRemedy = service.doubts.includes(text) && !/^(Also |[\d,]+ more )/.test(text);
    const [, doubt, remedy] = (hasRemedy && text.match(/^(.*): (.*)$/s)) || [];
    return h(
      "li",
      h("span.symbol.warning", icon("info")),
      h(
        "div",
        h("p", doubt ? `${doubt}.` : onReadersClock(text)),
        remedy && h("p.note", h("strong", "Remedy: "), capitalised(remedy)),
      ),
    );
  };
  return h("ul.doubts", doubts.map(item));
}

export function doubtsView(_, service) {
  const { doubts } = service;
  const none = empty(
    "No doubts",
    "Stuck or narrow counters, wrong speeds and statuses, late points and series that share a name would be listed here.",
    "ok",
  );
  const title = "Doubts about the data";
  return {
    title,
    body: [
      heading(title, "As they stand now. Each goes when its cause does."),
      h("section.card", doubts.length ? doubtList(doubts, service) : none),
    ],
  };
}
