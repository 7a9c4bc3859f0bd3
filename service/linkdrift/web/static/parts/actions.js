// What an operator can change.

import { query } from "../address.js";
import { refresh, request } from "../api.js";
import { h } from "../dom.js";
import { capitalised, plural } from "../format.js";
import { duration, fromWall, inUtc, iso, lengthOf, moment } from "../time.js";
import { ask, field, toast } from "./dialog.js";
import { mayAdminister } from "./token.js";

const SILENCE_LENGTHS = ["30m", "1h", "2h", "4h", "8h", "1d", "7d"];
const SILENCE_EFFECT =
  "While silenced, links notify nobody and teach the models nothing. Their alarms are still listed.";

export function actionButton(service, label, action, style) {
  async function onclick() {
    try {
      if (await mayAdminister(service)) await action();
    } catch (error) {
      toast(`${capitalised(error.message)}.`);
    }
    refresh();
  }
  return h("button.button", { type: "button", class: style, "data-key": label, onclick }, label);
}

async function post(path, done) {
  await request(path, { method: "POST" });
  toast(done);
}

export function acknowledge(alarm) {
  return post(`alarms/${encodeURIComponent(alarm.id)}/acknowledge`, "Acknowledged. The alarm stays open.");
}

export async function withdrawAcknowledgement(alarm) {
  await request(`alarms/${encodeURIComponent(alarm.id)}/acknowledge`, { method: "DELETE" });
  toast("The acknowledgement is withdrawn.");
}

export function acceptAsNormal(alarm) {
  const effect = `This ends the alarm, and takes the present level of ${linksOf(alarm)} as the baseline from now on.`;
  return ask("Accept as the new normal?", h("p", effect), "Accept", () =>
    post(`alarms/${encodeURIComponent(alarm.id)}/new-normal`, "Accepted as the new normal."),
  );
}

export function relearn(link) {
  const effect = `This forgets what was learned about ${link}, which then warms up again. Its history stays.`;
  return ask("Learn this link anew?", h("p", effect), "Learn anew", () =>
    post(`links/reset${query({ link })}`, "The link is being learned anew."),
  );
}

export function silenceAlarm(alarm) {
  return silence(`Silence ${linksOf(alarm)}`, [], () => ({ alarm: alarm.id }));
}

export function silenceLink(link) {
  // Silences take shell patterns, in which brackets make a character plain.
  return silence(`Silence ${link}`, [], () => ({ links: [link.replace(/[*?[]/g, "[$&]")] }));
}

export function silencePatterns() {
  const links = h("textarea", { name: "links", rows: 3, required: true, placeholder: "core1/*", spellcheck: "false" });
  const fields = [
    field("Links", links, "One name or shell pattern on each line."),
    field(
      `Start (${inUtc() ? "UTC" : "local time"})`,
      h("input", { type: "datetime-local", name: "start" }),
      "Empty means now.",
    ),
  ];
  return silence("New silence", fields, ({ links, start }) => ({
    links: links
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean),
    start: start ? iso(fromWall(Date.parse(`${start}Z`))) : undefined,
  }));
}

export async function endSilence({ id }) {
  await request(`silences/${encodeURIComponent(id)}`, { method: "DELETE" });
  toast("The silence has ended.");
}

function silence(title, fields, subject) {
  const lengths = SILENCE_LENGTHS.map((value) =>
    h("option", { value, selected: value === "2h" }, duration(lengthOf(value))),
  );
  const body = [
    h("p", SILENCE_EFFECT),
    fields,
    field("Length", h("select", { name: "duration" }, lengths)),
    field("Comment", h("input", { name: "comment", maxlength: 1000, placeholder: "Why, for whoever is next on call" })),
  ];
  return ask(title, body, "Silence", async (values) => {
    const asked = { ...subject(values), duration: values.duration, comment: values.comment };
    const { end, matched_links: count, warning } = await request("silences", { method: "POST", body: asked });
    const done = `Silenced until ${moment(Date.parse(end))}: ${plural(count, "link")}.`;
    toast(warning ? `The silence was added. ${warning}` : done);
  });
}

function linksOf({ links }) {
  return links.length > 1 ? `${links[0]} and ${plural(links.length - 1, "other link")}` : links[0];
}
