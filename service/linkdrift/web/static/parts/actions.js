// What an operator can change.

import { query } from "../address.js";
import { refresh } from "../api.js";
import { h } from "../dom.js";
import { capitalised, plural } from "../format.js";
import { ask, toast } from "./dialog.js";
import { administer, mayAdminister } from "./token.js";

export function actionButton(service, label, action, style) {
  async function onclick(event) {
    // By the second click of a double one, another button may have moved under the pointer.
    if (event.detail > 1) return;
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
  await administer("POST", path);
  toast(done);
}

export function acknowledge(alarm) {
  return post(`alarms/${encodeURIComponent(alarm.id)}/acknowledge`, "Acknowledged. The alarm stays open.");
}

export async function withdrawAcknowledgement(alarm) {
  await administer("DELETE", `alarms/${encodeURIComponent(alarm.id)}/acknowledge`);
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

export async function forgetLinks(links, done) {
  for (const link of links) await administer("DELETE", `links${query({ link })}`);
  toast(done);
}

function linksOf({ links }) {
  return links.length > 1 ? `${links[0]} and ${plural(links.length - 1, "other link")}` : links[0];
}
