import { h, patch } from "../dom.js";

const GAP = 14;
const box = document.getElementById("tooltip");

/** `rows` are `[label, value]`. */
export function showTooltip({ clientX, clientY }, title, rows) {
  patch(
    box,
    h("strong", title),
    h(
      "dl",
      rows.filter(Boolean).map(([label, value]) => [h("dt", label), h("dd", value)]),
    ),
  );
  box.hidden = false;
  const beside = (at, size, room) => Math.max(4, at + GAP + size < room ? at + GAP : at - GAP - size);
  box.style.left = `${beside(clientX, box.offsetWidth, document.documentElement.clientWidth)}px`;
  box.style.top = `${beside(clientY, box.offsetHeight, window.innerHeight)}px`;
}

export function hideTooltip() {
  box.hidden = true;
}

window.addEventListener("scroll", hideTooltip, { passive: true });
