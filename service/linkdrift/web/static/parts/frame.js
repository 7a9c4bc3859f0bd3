// What is around every view: the way to the others, and whether the page can be believed.

import { href } from "../address.js";
import { isRefusal, repaint } from "../api.js";
import { h } from "../dom.js";
import { capitalised, count } from "../format.js";
import { prefer, preference } from "../preferences.js";
import { clock, duration, inUtc, moment } from "../time.js";
import { icon } from "./icons.js";
import { adminBadge, signOut } from "./token.js";

const THEMES = ["auto", "light", "dark"];
const LOGO = new URL("../icon.svg", import.meta.url).href;

function toggle(name, next, label, ...content) {
  const onclick = () => {
    prefer(name, next);
    repaint();
  };
  return h("button.button.quiet", { type: "button", title: label, "aria-label": label, onclick }, content);
}

function liveness(service, error) {
  if (isRefusal(error)) return ["idle", "Signed out"];
  if (error) return error.status === 503 ? ["warning", "Not ready"] : ["critical", "Unreachable"];
  if (!service?.newest) return ["idle", service ? "No data yet" : "Connecting"];
  return service.stale ? ["warning", service.historic ? "Old data" : "Stale"] : ["ok", "Live"];
}

export function header({ view }, service, error) {
  const { critical = 0, warning = 0 } = service?.open_alarms ?? {};
  const open =
    critical + warning > 0 && h("span.count", { class: critical ? "critical" : "warning" }, count(critical + warning));
  const tab = (label, views, extra) =>
    h("a", { href: href(views[0]), "aria-current": views.includes(view) && "page" }, label, extra);
  const theme = preference("theme") || "auto";
  const nextTheme = THEMES[(THEMES.indexOf(theme) + 1) % THEMES.length];
  const [tone, state] = liveness(service, error);
  return h(
    "header.top",
    h(
      "button.button.skip",
      { type: "button", onclick: () => document.querySelector("main").focus() },
      "Skip to the content",
    ),
    h("a.brand", { href: href("") }, h("img", { src: LOGO, alt: "" }), "linkdrift"),
    h(
      "nav",
      { "aria-label": "Views" },
      tab("Overview", [""]),
      tab("Alarms", ["alarms", "alarm"], open),
      tab("Devices", ["devices", "device", "ports", "port", "links", "link"]),
      tab("Network", ["network"]),
      tab("Capacity", ["capacity"]),
      tab("Billing", ["billing"]),
      tab("Digest", ["digest"]),
      tab("Silences", ["silences"]),
    ),
    h(
      "div.tools",
      adminBadge(service),
      h("span.liveness", { class: tone, role: "status" }, state),
      inUtc()
        ? toggle("zone", "", "Times are in UTC. Show local time", h("span.clock", clock(Date.now())), "UTC")
        : toggle("zone", "utc", "Times are local. Show UTC", h("span.clock", clock(Date.now())), "local"),
      toggle("theme", nextTheme, `Theme: ${theme}. Change to ${nextTheme}`, icon(theme)),
    ),
  );
}

function staleness({ historic, newest, age, clock: now, last_arrival }) {
  const since = `The newest point is from ${moment(newest)}, ${duration(age)} ago.`;
  if (historic) return ["info", "These data are old.", `${since} Charts end there.`];
  const arrival = last_arrival ? `Points last arrived ${duration(now - Date.parse(last_arrival))} ago.` : "";
  return ["warning", "The data are stale.", `${since} ${arrival} Check the collectors.`];
}

export function banners(service, error) {
  const failures = service?.problems.filter((problem) => !service.doubts.includes(problem)) ?? [];
  const notices = failures.map((problem) => ["critical", "The service has a problem.", problem]);
  if (error && !isRefusal(error)) {
    const title = error.status === 503 ? "The service is not ready." : "The service is unreachable.";
    const shown = service ? `What you see is from ${moment(service.heard)}.` : "";
    notices.unshift([
      "critical",
      title,
      `${error.status ? `${capitalised(error.message)}.` : ""} ${shown} Trying again.`,
    ]);
  } else if (service?.stale) notices.push(staleness(service));
  const banner = ([tone, title, text]) =>
    h("p.banner", { class: tone }, icon(tone), h("span", h("strong", { role: "alert" }, title), " ", text));
  return h("div.banners", notices.map(banner));
}

export function footer(service) {
  return h(
    "footer.bottom",
    h("span", `linkdrift ${service?.version ?? ""}`),
    h("a", { href: href("setup") }, "Send data"),
    h("a", { href: href("doubts") }, "Doubts about the data"),
    h("a", { href: "docs" }, "API reference"),
    preference("token") && h("button", { type: "button", onclick: signOut }, "Forget the token"),
  );
}
