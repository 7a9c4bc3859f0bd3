// A bill in words, and a table of them.

import { href } from "../address.js";
import { h } from "../dom.js";
import { bits, fixed, percent, UNKNOWN } from "../format.js";
import { bar, tag } from "./pieces.js";
import { table } from "./table.js";

// The gravest first.
const STANDINGS = {
  passed: ["Over the commit", "critical"],
  will_pass: ["Will pass the commit", "warning"],
  too_early: ["Too early to tell"],
  no_data: ["No data"],
  under: ["Under the commit", "ok"],
};

export const standingTag = ({ status }) => status && tag(...STANDINGS[status]);
/** Rounded down, as in the service's sentences. */
export const hours = (number) => (number == null ? UNKNOWN : `${fixed(Math.floor(10 * number) / 10)} h`);

/** A bill's days are those of its own time zone. Its end is the first moment of the next period. */
export function periodText({ start, end, timezone }) {
  const days = new Intl.DateTimeFormat("en-GB", {
    day: "numeric",
    month: "short",
    year: "numeric",
    timeZone: timezone,
  });
  return days
    .formatRange(Date.parse(start), Math.max(Date.parse(end) - 1, Date.parse(start)))
    .replace(/\s*–\s*/, " to ");
}

export function billTable(bills, { name, month, picked } = {}) {
  const used = (bill) => (bill.percentile_bps == null ? null : bill.percentile_bps / bill.commit_bps);
  const gauge = (bill) =>
    used(bill) == null
      ? UNKNOWN
      : h("span.gauge", bar(used(bill), used(bill) > 1 && "level-3"), h("span", percent(used(bill))));
  const title = (bill) =>
    h(
      "a.name",
      { href: href("billing", { group: bill.group, month }), "aria-current": bill.group === picked && "true" },
      h("bdi", bill.group),
      bill.start && h("span.note", periodText(bill)),
    );
  const columns = [
    ["Group", title, "grow", (bill) => bill.group],
    ["Commit", (bill) => bits(bill.commit_bps), "number minor", (bill) => bill.commit_bps],
    ["95th so far", (bill) => bits(bill.percentile_bps), "number", (bill) => bill.percentile_bps],
    ["Of the commit", gauge, "number minor wide", used],
    ["Likely at the end", (bill) => bits(bill.likely_bps), "number minor", (bill) => bill.likely_bps],
    ["Free burst left", (bill) => hours(bill.free_hours), "number minor", (bill) => bill.free_hours],
    ["Standing", standingTag, "", (bill) => -Object.keys(STANDINGS).indexOf(bill.status)],
  ];
  return table(columns, bills, { name, tone: (bill) => bill.group === picked && "current" });
}
