// When a link fills, in words. The service counts those days in UTC.

import { h } from "../dom.js";
import { percent } from "../format.js";
import { utcDay } from "../time.js";

/** Each with its tone. */
export const FILL_STATUSES = {
  full: ["Full", "critical"],
  filling: ["Filling", "warning"],
  may_fill: ["May fill", "accent"],
  too_early: ["Too early to tell"],
  clear: ["Has room", "ok"],
  no_capacity: ["Capacity unknown"],
};

function rangeOfDays({ earliest, latest }) {
  return latest ? `${utcDay(earliest)} to ${utcDay(latest)}` : `${utcDay(earliest)} or later`;
}

export function expectedDay(dates) {
  return h("div", h("strong", `about ${utcDay(dates.expected)}`), h("span.note", rangeOfDays(dates)));
}

function whenText({ status, fills, searched_until }) {
  const until = searched_until && utcDay(searched_until);
  if (status === "full") return "That counts as full.";
  if (status === "filling") return `It is expected to fill about ${utcDay(fills.expected)} (${rangeOfDays(fills)}).`;
  if (status === "may_fill")
    return `It is not expected to fill by ${until}, but may as soon as ${utcDay(fills.earliest)}.`;
  if (status === "clear") return `It is not expected to fill by ${until}.`;
  return status === "too_early" ? "It is too early to tell when it will fill." : "Its capacity is not known.";
}

/** Of a row of the capacity table. */
export function outlookText(row) {
  const busy =
    row.utilisation == null
      ? ""
      : `On a usual day of the last week its busiest hour passed ${percent(row.utilisation)}. `;
  return busy + whenText(row);
}
