import { h } from "../dom.js";
import { capitalised } from "../format.js";
import { SECOND } from "../time.js";

const TOAST_TIME = 5 * SECOND;
let toastTimer;

export function toast(text) {
  const box = document.getElementById("toast");
  box.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => box.replaceChildren(), TOAST_TIME);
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
