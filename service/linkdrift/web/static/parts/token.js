import { refresh, request } from "../api.js";
import { h } from "../dom.js";
import { capitalised } from "../format.js";
import { prefer, preference } from "../preferences.js";
import { ask, field, form } from "./dialog.js";

function fields(why) {
  return [
    h("p", why),
    field(
      "Token",
      h("input", { type: "password", name: "token", required: true, autofocus: true, autocomplete: "off" }),
    ),
    h("label.check", h("input", { type: "checkbox", name: "remember" }), "Remember it in this browser"),
  ];
}

/** Keep a token only once the service has said that it has the right. */
async function accept(right, { token: typed, remember }) {
  const token = typed.trim();
  if (!/^[ -~]+$/.test(token)) throw new Error("a token has only plain ASCII characters");
  const { rights } = await request("status", { token });
  if (!rights.includes(right)) throw new Error(`that is not one of auth.${right}_tokens`);
  prefer("token", token, { lasting: Boolean(remember) });
  refresh();
}

export function signIn(error) {
  const refusal = (error.status === 403 || preference("token")) && h("p.note", `${capitalised(error.message)}.`);
  const why = "Give a read or an admin token from the service's settings.";
  const entry = form(fields(why), "Sign in", (values) => accept("read", values));
  return { title: "Sign in", body: h("section.card.narrow", h("h1", "This service needs a token"), refusal, entry) };
}

export function signOut() {
  prefer("token", "");
  location.reload();
}

/** Whether this browser may change things, after asking for a token if it needs one. */
export async function mayAdminister(service) {
  const why = "Changing alarms and silences takes one of auth.admin_tokens.";
  return (
    service.rights.includes("admin") ||
    ask("An admin token is needed", fields(why), "Continue", (values) => accept("admin", values))
  );
}
