// Time charts, drawn by plotly.js. It reads markup in its text, so it is given only numbers and our own tick labels.

import { h, patch, SizedBox } from "../dom.js";
import { fullTime, inUtc, ticks } from "../time.js";
import { empty } from "./pieces.js";
import { hideTooltip, showTooltip } from "./tooltip.js";

const MARGIN = { l: 52, r: 12, t: 8, b: 26, pad: 4 };
const TICK_SPACING = 85;
const NARROWEST_SHADE = 3; // pixels, so that a short alarm shows in a long range
const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false, showAxisDragHandles: false };

let library;
let turn = Promise.resolve();

/** It is large, so it is fetched only when the first chart is drawn. */
function plotly() {
  library ??= new Promise((resolve, reject) => {
    const onerror = () => {
      library = null;
      reject(new Error("plotly.js could not be loaded"));
    };
    document.head.append(
      h("script", {
        src: new URL("../plotly.js", import.meta.url).href,
        onload: () => resolve(window.Plotly),
        onerror,
      }),
    );
  });
  return library;
}

/** A colour of the theme, as plotly.js can read it. */
function colour(name) {
  const probe = document.getElementById("tooltip");
  probe.style.outlineColor = `var(--${name})`;
  return getComputedStyle(probe).outlineColor;
}

function tracesOf({ lines, band }) {
  const trace = (x, y, more) => ({ type: "scatter", mode: "lines", hoverinfo: "none", x, y, ...more });
  const drawn = lines.map(({ times, values, tone, width = 1.5, dash, shape }) => {
    // A point between two gaps has no line to be seen by.
    const size = values.map((value, at) => (value != null && values[at - 1] == null && values[at + 1] == null ? 5 : 0));
    const lone = size.some(Boolean) && {
      mode: "lines+markers",
      marker: { size, color: colour(tone), opacity: 1, line: { width: 0 } },
    };
    return trace(times, values, { line: { color: colour(tone), width, dash, shape }, ...lone });
  });
  if (!band) return drawn;
  const fill = { fill: "toself", fillcolor: colour("band"), line: { width: 0 }, hoverinfo: "skip" };
  return [trace(...outline(band), fill), ...drawn];
}

/** A band as closed shapes, one for each stretch between gaps. */
function outline({ times, lower, upper }) {
  const [x, y] = [[], []];
  let stretch = [];
  for (let at = 0; at <= times.length; at += 1) {
    if (lower[at] != null && upper[at] != null) stretch.push(at);
    else if (stretch.length) {
      const back = stretch.toReversed();
      x.push(...[...stretch, ...back].map((each) => times[each]), null);
      y.push(...stretch.map((each) => upper[each]), ...back.map((each) => lower[each]), null);
      stretch = [];
    }
  }
  return [x, y];
}

function layoutOf({ start, end, shades = [], rules = [], axis, zoom }, width, height) {
  const marks = ticks(start, end, (width - MARGIN.l) / TICK_SPACING);
  const least = ((end - start) * NARROWEST_SHADE) / width;
  const shade = ({ from, to, tone }) => ({
    ...{ type: "rect", layer: "below", yref: "paper", y0: 0, y1: 1, x0: from, x1: Math.max(to, from + least) },
    ...{ fillcolor: colour(`${tone}-shade`), line: { width: 0 } },
  });
  // A bar along the top gives the severity its full colour, which a shade behind the lines cannot have.
  const cap = (span) => ({
    ...shade(span),
    ysizemode: "pixel",
    yanchor: 1,
    y0: 0,
    y1: 4,
    fillcolor: colour(`${span.tone}-mark`),
  });
  const rule = ({ value, tone }) => ({
    ...{ type: "line", xref: "paper", x0: 0, x1: 1, y0: value, y1: value },
    line: { color: colour(tone), width: 1.2, dash: "5px,4px" },
  });
  const grid = { gridcolor: colour("grid"), zeroline: false };
  const spike = {
    showspikes: true,
    spikemode: "across",
    spikethickness: -2,
    spikedash: "solid",
    spikecolor: colour("faint"),
  };
  return {
    ...{ width, height, margin: MARGIN, showlegend: false, hovermode: "x", hoverdistance: 40 },
    ...{ paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)" },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: colour("muted") },
    // On a touch screen, dragging must scroll the page.
    dragmode: zoom && !matchMedia("(pointer: coarse)").matches ? "zoom" : false,
    // Plain milliseconds with our own labels: a date axis knows no time zones, and folds where clocks go back.
    xaxis: {
      ...grid,
      ...spike,
      type: "linear",
      range: [start, end],
      tickangle: 0,
      tickvals: marks.map((mark) => mark.time),
      ticktext: marks.map((mark) => mark.label),
    },
    yaxis: { ...grid, type: "linear", fixedrange: true, rangemode: "tozero", tickformat: "~s", nticks: 6, ...axis },
    shapes: [...shades.map(shade), ...shades.map(cap), ...rules.map(rule)],
  };
}

class TimeChart extends SizedBox {
  #plot;
  #figure;
  #drawn;

  get size() {
    return `${this.clientWidth} ${this.clientHeight}`;
  }

  async draw(figure, width) {
    this.#figure = figure;
    const state = JSON.stringify([figure, this.size, colour("text"), inUtc()]);
    // Drawing in the middle of a drag would end it.
    if (state === this.#drawn || document.querySelector(".dragcover")) return;
    this.#drawn = state;
    try {
      const Plotly = await plotly();
      // One chart to a task, so that the first shows before the last is drawn.
      turn = turn.then(() => new Promise((resolve) => setTimeout(resolve)));
      await turn;
      if (this.#drawn !== state || !this.isConnected) return;
      const first = !this.#plot;
      this.#plot ??= h("div");
      if (first) this.replaceChildren(this.#plot);
      await Plotly.react(this.#plot, tracesOf(figure), layoutOf(figure, width, this.clientHeight), CONFIG);
      if (first && this.isConnected) this.#listen();
    } catch (error) {
      this.#drawn = this.#plot = null;
      patch(this, empty("The chart cannot be drawn", error.message));
    }
  }

  #listen() {
    this.#plot.on("plotly_hover", ({ event, points: [{ x }] }) =>
      showTooltip(event, fullTime(x), this.#figure.describe(x)),
    );
    this.#plot.on("plotly_unhover", hideTooltip);
    this.#plot.on("plotly_relayout", (change) => {
      this.#drawn = null;
      if ("xaxis.range[0]" in change) this.#figure.zoom(change["xaxis.range[0]"], change["xaxis.range[1]"]);
    });
  }

  disconnectedCallback() {
    super.disconnectedCallback();
    if (this.#plot) window.Plotly.purge(this.#plot);
  }
}
customElements.define("time-chart", TimeChart);

/**
 * A figure has `start`, `end`, `lines` and `describe(time)`, which gives a tooltip's rows. It may have a `band`,
 * `shades` over spans of time, horizontal `rules`, settings for the y `axis`, and `zoom(start, end)`.
 */
export function chart(label, size, figure) {
  return h("time-chart", { class: size, role: "img", "aria-label": label, content: figure });
}

/** `keys` are `[look, label]`, where the look is a class. */
export function legend(...keys) {
  return h(
    "span.legend",
    keys.filter(Boolean).map(([look, label]) => h("span", h("i", { class: look }), label)),
  );
}
