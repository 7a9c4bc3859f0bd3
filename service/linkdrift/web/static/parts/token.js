// The token that the page reads with is kept. One that is typed for a change is held apart, in memory and in sight.

import { refresh, repaint, request } from "../api.js";
import { h } from "../dom.js";
import { capitalised } from "../format.js";
import { prefer, preference } from "../preferences.js";
import { duration, MINUTE } from "../time.js";
import { ask, field, form } from "./dialog.js";
import { icon } from "./icons.js";

const ADMIN_FOR = 5 * MINUTE; // after its last use

let admin = null;
let needsAdmin = false;
let asking = null;

function fields(why) {
  return [
    h("p", why),
    field(
      "Token",
      h("input", { type: "password", name: "token", required: true, autofocus: true, autocomplete: "off" }),
    ),
  ];
}

/** A token is taken only once the service has said that it has the right. */
async function checked(right, typed) {
  const token = typed.trim();
  if (!/^[ -~]+$/.test(token)) throw new Error("a token has only plain ASCII characters");
  const { rights } = await request("status", { token });
  if (!rights.includes(right)) throw new Error(`that is not one of auth.${right}_tokens`);
  return token;
}

export function signIn(error) {
  const refusal = (error.status === 403 || preference("token")) && h("p.note", `${capitalised(error.message)}.`);
  const why = "Give a read or an admin token from the service's settings.";
  const keep = h("label.check", h("input", { type: "checkbox", name: "remember" }), "Remember it in this browser");
  const entry = form([fields(why), keep], "Sign in", async ({ token, remember }) => {
    prefer("token", await checked("read", token), { lasting: Boolean(remember) });
    refresh();
  });
  return { title: "Sign in", body: h("section.card.narrow", h("h1", "This service needs a token"), refusal, entry) };
}

export function signOut() {
  prefer("token", "");
  location.reload();
}

function isUnlocked() {
  if (Date.now() >= admin?.until) admin = null;
  return admin !== null;
}

function unlock() {
  const why = `Changes take one of auth.admin_tokens. It is used only for them, and is forgotten ${duration(ADMIN_FOR)} after the last.`;
  asking ??= ask("An admin token is needed", fields(why), "Continue", async ({ token }) => {
    admin = { token: await checked("admin", token), until: Date.now() + ADMIN_FOR };
    repaint();
  }).finally(() => {
    asking = null;
  });
  return asking;
}

/** Whether this browser may change things, after asking for a token if it needs one. */
export async function mayAdminister(service) {
  needsAdmin = !service.rights.includes("admin");
  return !needsAdmin || isUnlocked() || unlock();
}

/** A request that takes the admin's right. The token may have lapsed while a form was open. */
export async function administer(method, path, body) {
  if (!needsAdmin) return request(path, { method, body });
  if (!(isUnlocked() || (await unlock()))) throw new Error("an admin token is needed");
  admin.until = Date.now() + ADMIN_FOR;
  return request(path, { method, body, token: admin.token });
}

/** Shown whenever an admin token is in force. */
export function adminBadge(service) {
  const badge = (text, label, onclick) =>
    h(
      "button.button.admin.warning",
      { type: "button", title: label, "aria-label": `${text}. ${label}`, onclick },
      icon("unlocked"),
      text,
    );
  const lock = () => {
    admin = null;
    repaint();
  };
  if (isUnlocked())
    return badge(`Admin ${Math.ceil((admin.until - Date.now()) / MINUTE)} min`, "Forget the admin token", lock);
  const isAdmin = preference("token") && service?.write_needs_token && service.rights.includes("admin");
  return isAdmin && badge("Admin", "Signed in with an admin token. Sign out", signOut);
}
