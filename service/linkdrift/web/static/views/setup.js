// How to send data. A new install shows this in place of the overview.

import { h } from "../dom.js";
import { toast } from "../parts/dialog.js";
import { choices, chosen } from "../parts/pieces.js";

/** Each sender's steps, as `[what to do, text to copy]`. */
function recipes(url, guarded) {
  const auth = (text) => (guarded ? text : "");
  return {
    curl: [
      [
        "Send an interface's counters at each poll. A rate appears with the second.",
        `curl ${url}/api/v1/measurements \\\n${auth("  -H 'Authorization: Bearer TOKEN' \\\n")}  -H 'Content-Type: application/json' \\
  -d '{"kind": "counter", "links": ["core1/ae0:in", "core1/ae0:out"],
       "values": [81985529216, 1311768467]}'`,
      ],
    ],
    Prometheus: [
      [
        "Add this to prometheus.yml. Counters from snmp_exporter and node_exporter become links by themselves.",
        `remote_write:
  - url: ${url}/api/v1/write${auth("\n    authorization:\n      credentials: TOKEN")}
    write_relabel_configs:
      - source_labels: [__name__]
        regex: if[A-Z].*|node_network_.*
        action: keep`,
      ],
      [
        "Then skip the warm-up, by learning from the history that Prometheus has.",
        `linkdrift backfill --prometheus http://localhost:9090 --url ${url}${auth(" --token TOKEN")}`,
      ],
    ],
    Telegraf: [
      [
        "Add this output to telegraf.conf. The net, snmp and gnmi inputs are understood.",
        `[[outputs.influxdb_v2]]\nurls = ["${url}"]\ntoken = "${auth("TOKEN")}"\norganization = "any"\nbucket = "any"`,
      ],
    ],
    OpenTelemetry: [
      [
        "Add this exporter to the Collector, and to its metrics pipeline.",
        `exporters:\n  otlphttp:\n    endpoint: ${url}${auth("\n    headers:\n      Authorization: Bearer TOKEN")}`,
      ],
    ],
    File: [
      [
        "Send a CSV with a time column, then a column of rates for each link.",
        `linkdrift push traffic.csv --url ${url}${auth(" --token TOKEN")}`,
      ],
    ],
  };
}

async function copy(event) {
  const code = event.currentTarget.parentElement.querySelector("pre");
  try {
    await navigator.clipboard.writeText(code.textContent);
    toast("Copied.");
  } catch {
    // Browsers give no clipboard to a page on plain HTTP.
    getSelection().selectAllChildren(code);
    toast(document.execCommand("copy") ? "Copied." : "Selected: press Ctrl-C to copy it.");
  }
}

export function setupView(_, service) {
  const guarded = service.write_needs_token;
  const all = recipes(new URL(".", location.href).href.replace(/\/$/, ""), guarded);
  const sender = chosen("sender", Object.keys(all));
  const step = ([text, code]) => [
    h("p", text),
    h("div.snippet", h("pre", { tabindex: 0 }, code), h("button.button", { type: "button", onclick: copy }, "Copy")),
  ];
  const title = service.series ? "Send more data" : "Send your first data";
  const body = h(
    "div.setup",
    h("h1", title),
    h(
      "p.lead",
      "Point the collector that you already run at this service. Each link is learned from its first points, with nothing to configure.",
    ),
    h(
      "section.card",
      choices("sender", Object.keys(all), sender),
      all[sender].map(step),
      guarded && h("p.note", "In place of TOKEN, put one of auth.write_tokens."),
    ),
    !service.series && [
      h("p.liveness.waiting", "Waiting for the first point. This page changes when it comes."),
      h("p.note", "To look around first, run ", h("code", "linkdrift demo --port 8001"), "."),
    ],
  );
  return { title, body };
}
