// Making, changing and ending silences.

import { query } from "../address.js";
import { request } from "../api.js";
import { h, patch } from "../dom.js";
import { capitalised, count, plural } from "../format.js";
import { asPattern, portOf } from "../names.js";
import { duration, fromField, inUtc, iso, lengthOf, moment, toField } from "../time.js";
import { actionButton } from "./actions.js";
import { subjectOf } from "./alarms.js";
import { ask, field, toast } from "./dialog.js";
import { administer } from "./token.js";

const LENGTHS = ["30m", "1h", "2h", "4h", "8h", "1d", "7d"];
const EFFECT = "While silenced, links notify nobody and teach the models nothing. Their alarms are still listed.";
const TYPING_PAUSE = 250; // milliseconds
const MOST_OFFERED_FOR = 8; // ports; a larger subject is a device or a pattern, whose far ends are too many to offer
const PATTERNS_SHOWN = 6;

export const silenceAlarm = (alarm) =>
  compose(`Silence the alarm on ${subjectOf(alarm)}`, {
    subject: { alarm: alarm.id },
    culprit: portOf(alarm.links[0]),
  });
/** Of a link or a port. */
export const silenceName = (name) => compose(`Silence ${name}`, { subject: { links: [asPattern(name)] } });
export const silenceDevice = (name) => compose(`Silence ${name}`, { subject: { links: [name] } });
export const silencePatterns = () => compose("New silence", {});
export const editSilence = (silence) => compose("Edit the silence", { old: silence });

const pathOf = ({ id }) => `silences/${encodeURIComponent(id)}`;

export async function endSilence(silence, service) {
  await administer("DELETE", pathOf(silence));
  toast(
    "The silence has ended.",
    actionButton(service, "Undo", () => restoreSilence(silence)),
  );
}

export async function restoreSilence(silence) {
  await administer("PATCH", pathOf(silence), { ended: false });
  toast("The silence is back.");
}

export function patternsOf({ links }) {
  const more = links.length > PATTERNS_SHOWN && h("span.note", `and ${count(links.length - PATTERNS_SHOWN)} more`);
  return h(
    "div.patterns",
    links.slice(0, PATTERNS_SHOWN).map((link) => h("code", link)),
    more,
  );
}

const preview = (subject) => administer("POST", "silences/preview", subject);
const trimmed = (texts) => texts.map((text) => text.trim()).filter(Boolean);

/** A name may hold commas and spaces, so a line is taken for a list only where it fits nothing as it stands. */
async function fitOf(subject) {
  let fit = await preview(subject);
  if (subject.alarm) return fit;
  for (const separator of [/[,;]/, /\s+/]) {
    const lists = fit.unmatched.filter((line) => separator.test(line));
    if (!lists.length) continue;
    const links = fit.links.flatMap((line) => (lists.includes(line) ? trimmed(line.split(separator)) : line));
    const parted = links.length > 0 && (await preview({ links }));
    if (parted.matched_links > fit.matched_links) fit = parted;
  }
  return fit;
}

/** The far ends and the rest of the bundles of some ports, less what is `covered`, as `[label, ports]`. */
async function offersFor(names, covered) {
  const list = async (filter) => (await request(`ports${query(filter)}`)).ports;
  const ports = (await Promise.all(names.map((port) => list({ port })))).flat();
  const bundles = [...new Set(ports.map((port) => port.bundle).filter(Boolean))];
  const members = (await Promise.all(bundles.map((bundle) => list({ bundle })))).flat();
  const offered = new Set();
  const isCovered = (port) => covered.has(`${port}:in`) && covered.has(`${port}:out`);
  const offer = (label, wanted) => {
    const fresh = [...new Set(wanted)].filter((port) => port && !isCovered(port) && !offered.has(port));
    for (const port of fresh) offered.add(port);
    return [label, fresh];
  };
  const [own, far] = [(port) => port.port, (port) => port.peer];
  return [
    offer("The other direction", ports.map(own)),
    offer("The far end", ports.map(far)),
    offer("The rest of the bundle, at both ends", [...members.map(own), ...members.map(far)]),
  ].filter(([, fresh]) => fresh.length);
}

function fitText({ matched_links: total, examples, unmatched }) {
  const ports = Map.groupBy(examples, portOf);
  const item = ([port, links]) => h("li", h("bdi", links.length > 1 ? port : links[0]));
  return [
    total > 0 && h("strong", `It fits ${plural(total, "link")}`),
    unmatched.length > 0 && h("p.misfit", `No known link fits ${unmatched.join(", ")}`),
    total > 0 &&
      h(
        "ul",
        { tabindex: 0 },
        [...ports].map(item),
        total > examples.length && h("li", `and ${count(total - examples.length)} more`),
      ),
  ];
}

/** The part of the form that says what is silenced. `asked()` gives what to send. */
function subjectFields({ subject, culprit, old }) {
  const lines = old?.links.join("\n") ?? "";
  const box = h(
    "textarea",
    { rows: 3, required: true, placeholder: "core1, core2/xe-0/0/1", spellcheck: "false" },
    lines,
  );
  const [offerList, result] = [h("div.offers"), h("div.fit", { role: "status" })];
  const ticked = new Set();
  let [turn, timer] = [0];

  async function work() {
    const typed = old && box.value === lines ? old.links : trimmed(box.value.split("\n"));
    if (!subject && !typed.length) return { offers: [] };
    const own = await fitOf(subject ?? { links: typed });
    const ports = culprit ? [culprit] : [...new Set(own.examples.map(portOf))];
    const offers = ports.length > MOST_OFFERED_FOR ? [] : await offersFor(ports, new Set(own.examples));
    const added = offers.flatMap(([label, names]) => (ticked.has(label) ? names.map(asPattern) : []));
    return { offers, fit: added.length ? await preview({ links: [...own.links, ...added] }) : own };
  }

  function checkbox([label, ports]) {
    const onchange = ({ target }) => {
      ticked[target.checked ? "add" : "delete"](label);
      show();
    };
    const text = h(
      "span",
      label,
      " ",
      h("bdi.note", ports.length > 2 ? plural(ports.length, "port") : ports.join(", ")),
    );
    return h(
      "label.check",
      { "data-key": label },
      h("input", { type: "checkbox", checked: ticked.has(label), onchange }),
      text,
    );
  }

  async function show() {
    const mine = ++turn;
    const { offers = [], fit, message } = await work().catch((error) => error);
    if (mine !== turn) return;
    patch(offerList, offers.length > 0 && h("span", "Also silence"), offers.map(checkbox));
    patch(result, message ? h("p.misfit", `${capitalised(message)}.`) : fit && fitText(fit));
  }

  box.oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(() => box.isConnected && show(), TYPING_PAUSE);
  };
  show();
  const hint = "Devices, ports, links or shell patterns, on lines of their own or with commas between.";
  return {
    fields: [!subject && field("Links", box, hint), offerList, result],
    // An alarm may have more links than a request may list.
    asked: async () => (subject?.alarm && !ticked.size ? subject : { links: (await work()).fit?.links ?? [] }),
  };
}

/** `times()` gives what to send. Of an `old` silence, a time that was not touched keeps its seconds. */
function timeFields(old) {
  const input = (time) => h("input", { type: "datetime-local", value: time && toField(Date.parse(time)) });
  const [start, end] = [input(old?.start), input(old?.end)];
  const option = (value) => h("option", { value, selected: !old && value === "2h" }, duration(lengthOf(value)));
  const length = h("select", h("option", { value: "" }, "Until the end given"), LENGTHS.map(option));
  const showEnd = () => {
    if (length.value) end.value = toField((start.value ? fromField(start.value) : Date.now()) + lengthOf(length.value));
  };
  length.onchange = start.oninput = showEnd;
  end.oninput = () => {
    length.value = "";
  };
  end.required = true;
  start.required = Boolean(old);
  showEnd();
  const zone = inUtc() ? "UTC" : "local";
  const given = ({ value, defaultValue }) => (value && value !== defaultValue ? iso(fromField(value)) : undefined);
  return {
    fields: [
      h("div.pair", field(`Start (${zone})`, start, !old && "Empty means now."), field(`End (${zone})`, end)),
      field("Length", length),
    ],
    times: () => ({ start: given(start), ...(length.value ? { duration: length.value } : { end: given(end) }) }),
  };
}

/** With a `subject`, its links are given; with an `old` silence, that one is changed. */
function compose(title, options) {
  const { old } = options;
  const [what, when] = [subjectFields(options), timeFields(old)];
  const comment = { name: "comment", maxlength: 1000, placeholder: "Why, for whoever is next on call" };
  const body = [
    h("p", EFFECT),
    what.fields,
    when.fields,
    field("Comment", h("input", { ...comment, value: old?.comment })),
  ];
  return ask(title, body, old ? "Save" : "Silence", async ({ comment }) => {
    const asked = { ...(await what.asked()), ...when.times(), comment };
    if (asked.links?.length === 0) throw new Error("give at least one name or pattern");
    const saved = await (old ? administer("PATCH", pathOf(old), asked) : administer("POST", "silences", asked));
    const from = saved.state === "pending" ? ` from ${moment(Date.parse(saved.start))}` : "";
    const done = `Silenced${from} until ${moment(Date.parse(saved.end))}: ${plural(saved.matched_links, "link")}.`;
    toast(saved.warning ? `The silence was saved. ${saved.warning}` : done);
  });
}
