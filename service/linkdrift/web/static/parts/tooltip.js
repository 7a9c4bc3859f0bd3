import { h, patch } from "../dom.js";

const GAP = 14;
const ABOVE_A_FINGER = 36;
const box = document.getElementById("tooltip");

/** `rows` are `[label, value]`. */
export function showTooltip({ clientX, clientY, pointerType }, title, rows) {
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
  const above = clientY - ABOVE_A_FINGER - box.offsetHeight;
  box.style.left = `${beside(clientX, box.offsetWidth, document.documentElement.clientWidth)}px`;
  box.style.top = `${pointerType === "touch" && above > 0 ? above : beside(clientY, box.offsetHeight, window.innerHeight)}px`;
}

export function hideTooltip() {
  if (box.hidden) return;
  box.hidden = true;
  window.dispatchEvent(new Event("tooltiphidden"));
}

/** For `onpointerleave`. A finger leaves as soon as it is lifted, so its values stay until the next touch. */
export function onLeave({ pointerType }) {
  if (pointerType !== "touch") hideTooltip();
}

window.addEventListener("scroll", hideTooltip, { passive: true });
window.addEventListener("pointerdown", hideTooltip, { capture: true });
