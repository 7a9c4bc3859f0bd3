import { h } from "../dom.js";
import { capitalised } from "../format.js";
import { SECOND } from "../time.js";

const TOAST_TIME = 5 * SECOND;
let toastTimer;

/** `button` offers something to do about it, and keeps it up for longer. */
export function toast(text, button) {
  const box = document.getElementById("toast");
  box.replaceChildren(text, button ?? "");
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => box.replaceChildren(), (button ? 3 : 1) * TOAST_TIME);
}

export function copyButton(label, textOf) {
  async function onclick({ currentTarget }) {
    try {
      await navigator.clipboard.writeText(textOf());
      toast("Copied.");
    } catch {
      // Browsers give no clipboard to a page on plain HTTP.
      const box = document.body.appendChild(h("textarea.unseen", textOf()));
      box.select();
      toast(document.execCommand("copy") ? "Copied." : "This browser does not let the page copy.");
      box.remove();
      currentTarget.focus();
    }
  }
  return h("button.button", { type: "button", onclick }, label);
}

export function field(label, control, hint) {
  return h("label.field", h("span", label), control, hint && h("span.note", hint));
}

/** A form whose `submit` takes its values. If that fails, the form stays as it is and shows why. */
export function form(body, verb, submit, cancel) {
  async function onsubmit(event) {
    event.preventDefault();
    const { currentTarget: element } = event;
    if (element.busy) return;
    element.busy = true;
    try {
      await submit(Object.fromEntries(new FormData(element)));
    } catch (error) {
      element.querySelector(".fault").textContent = `${capitalised(error.message)}.`;
    }
    element.busy = false;
  }
  const buttons = [
    cancel && h("button.button", { type: "button", onclick: cancel }, "Cancel"),
    h("button.button.primary", verb),
  ];
  return h("form", { onsubmit }, body, h("p.fault", { role: "alert" }), h("div.tools", buttons));
}

/** The same in a dialog. It resolves to whether the form was submitted. */
export function ask(title, body, verb, submit) {
  const dialog = h("dialog", { "aria-label": title }, h("h2", title));
  const finish = async (values) => {
    await submit(values);
    dialog.close("done");
  };
  dialog.append(form(body, verb, finish, () => dialog.close()));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "done");
    };
  });
}
