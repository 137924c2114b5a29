// Text to take elsewhere.

import { h } from "./dom.js";

/** Off loopback without TLS a browser has no clipboard API, and only copies a selection. */
async function copy(text, button) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    const field = h("textarea.offscreen", text);
    (button.closest("dialog") ?? document.body).append(field);
    field.select();
    const copied = document.execCommand("copy");
    field.remove();
    button.focus();
    return copied;
  }
}

export function copyButton(text, name, { style = "", content = "Copy" } = {}) {
  async function onclick({ currentTarget }) {
    const toast = h("p.toast", { role: "status" }, (await copy(text, currentTarget)) ? `Copied: ${text.split("\n")[0].trim()}` : `The browser did not allow copying. It is: ${text}`);
    document.querySelector(".toast")?.remove();
    document.body.append(toast);
    setTimeout(() => toast.remove(), 4000);
  }
  return h(`button${style}`, { type: "button", title: `Copy ${name}`, "aria-label": `Copy ${name}`, onclick }, content);
}
