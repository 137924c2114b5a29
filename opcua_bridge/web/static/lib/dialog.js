// The one way from a button to a command: inputs, confirmation, and the real answer.

import { Refusal, send } from "./api.js";
import { h } from "./dom.js";
import { grade, plural, text, withUnit, words } from "./format.js";
import { reading, table } from "./widgets.js";

const WHOLE = { pattern: "\\s*(-?\\d+|0[xX][0-9a-fA-F]+)\\s*", title: "A whole number, or hex as 0x1F", required: true };
const ENTRY = {
  String: {},
  Double: { pattern: "\\s*[\\-+]?(?![1-9]\\d{0,2},\\d{3}\\s*$)(\\d+[.,]?\\d*|[.,]\\d+)([eE][\\-+]?\\d+)?\\s*", title: "A number such as 85.5 or 85,5. 1,000 is ambiguous: write 1000, or 1.000 for one", required: true },
  ByteString: { pattern: "\\s*([0-9a-fA-F]{2}\\s*)*", title: "Bytes in hex, such as 01 ff", placeholder: "hex: 01 ff" },
  DateTime: { type: "datetime-local", step: 1, required: true },
  File: { type: "file", required: true },
  Password: { type: "password", autocomplete: "new-password", required: true },
};

/** Tick boxes for `options`, of which at least one is needed unless they are `optional`. */
function several({ name, options, optional, initial, description }) {
  const boxes = options.map((value) => h("input", { type: "checkbox", value, checked: initial?.includes(value) }));
  const read = () => boxes.filter((box) => box.checked).map((box) => box.value);
  const check = () => boxes[0]?.setCustomValidity(optional || read().length ? "" : "Tick at least one.");
  const all = () => {
    const ticked = read().length < boxes.length;
    for (const box of boxes) box.checked = ticked;
    check();
  };
  check();
  const element = h("fieldset.field", { onchange: check }, h("legend", name),
    h("div.several", boxes.map((box) => h("label", box, box.value)), !optional && h("button", { type: "button", onclick: all }, "All")),
    description && h("small", description));
  return { read, element };
}

function field(input) {
  if (input.type === "Several") return several(input);
  const choices = input.type === "Boolean" ? { false: "false", true: "true" } : (input.states ?? {});
  let control;
  if (input.array) control = h("textarea", { rows: 3, placeholder: "one a line" });
  else if (Object.keys(choices).length) control = h("select", Object.entries(choices).map(([value, shown]) => h("option", { value }, shown)));
  else control = h("input", { autocomplete: "off", spellcheck: "false", ...(ENTRY[input.type] ?? WHOLE) });
  // Not `maxlength`, which would cut a pasted text short without a word.
  if (input.maxLength && !input.array) Object.assign(control, { pattern: `.{0,${input.maxLength}}`, title: `At most ${input.maxLength} characters` });
  if (input.current) control.autocomplete = "current-password";
  if (input.type === "DateTime") control.value = new Date(Date.now() - new Date().getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
  else if (input.initial !== undefined) control.value = input.initial;

  function read() {
    if (input.array) return control.value.split("\n").map((line) => line.trim()).filter(Boolean);
    if (input.type === "File") return control.files[0];
    if (input.type === "Double") return control.value.trim().replace(",", ".");
    return input.type === "DateTime" ? new Date(control.value).toISOString() : control.value;
  }
  const label = h("label", h("span", words(input.name)), control);
  return { read, control, element: h("div.field", label, input.description && h("small", input.description)) };
}

/** An input that `repeats` must equal the one before it. One that `fills` suggests the next one. */
function connect(inputs, fields) {
  inputs.forEach(({ repeats, fills }, index) => {
    const [before, own, next] = [-1, 0, 1].map((step) => fields[index + step]?.control);
    if (repeats) own.oninput = before.oninput = () => own.setCustomValidity(own.value === before.value ? "" : "The two passwords differ.");
    if (fills) own.onchange = () => own.files[0] && (next.value = fills(own.files[0]));
  });
}

const HEADINGS = { Good: "Done", BadRequestNotAllowed: "Refused", BadTimeout: "No answer" };

/** The cause in words first. What the device said on the wire follows in small print. */
function explanation(message) {
  const [, cause, said] = /^likely cause: ([^(]*) \((.*)\)$/s.exec(message) ?? [];
  return cause ? [h("p", `Likely cause: ${cause}.`), h("p", said)] : h("p", message);
}

/**
 * Ask for `inputs`; then, if there is a `confirm(values)`, for a yes; then `run(values, signal)`
 * and show its outcome. With `quiet`, a Good outcome just closes. Resolves when closed.
 */
export function ask({ title, intro, inputs = [], confirm, verb, run, success = () => "Done.", details, quiet }) {
  const fields = inputs.map(field);
  connect(inputs, fields);
  const dialog = h("dialog", { "aria-label": title });
  const abort = new AbortController();
  const close = (label) => h("button", { type: "button", onclick: () => dialog.close() }, label);

  function step(content, buttons, onward) {
    const onsubmit = (event) => {
      event.preventDefault();
      onward?.();
    };
    dialog.replaceChildren(h("form", { onsubmit }, h("h2", title), content, h("footer", buttons)));
    // Never the button that sends: a second Enter must not confirm by itself.
    dialog.querySelector("input, select, textarea, button").focus();
    dialog.querySelector("input")?.select();
  }

  function enter() {
    const content = [intro && h("p.muted", intro), fields.map(({ element }) => element)];
    const onward = () => (confirm ? review : start)(fields.map(({ read }) => read()));
    step(content, [close("Cancel"), h("button.primary", confirm ? "Continue" : verb)], onward);
  }

  async function review(values) {
    step(h("p.muted", "Checking…"), close("Cancel"));
    const content = await confirm(values);
    const back = fields.length ? h("button", { type: "button", onclick: enter }, "Back") : close("Cancel");
    const yes = h("button.primary.caution", { onclick: (event) => event.detail < 2 }, verb); // nor a double click
    step(h("div.review", content), [back, yes], () => start(values));
  }

  async function start(values) {
    step(h("p.muted", "Waiting for the answer…"), h("button", { type: "button", onclick: () => abort.abort() }, "Give up"));
    let outcome;
    try {
      outcome = await run(values, abort.signal);
    } catch (error) {
      outcome = error instanceof Refusal
        ? { quality: "Refused", message: error.message }
        : { quality: "No answer", message: "Nothing more is sent, but it may have taken effect. The audit has the result." };
    }
    const good = outcome.quality === "Good";
    if (good && quiet) return dialog.close();
    const [tone, heading, message] = outcome.failedItems
      ? ["uncertain", `${plural(outcome.failedItems, "item")} failed`, "The results say which."]
      : [grade(outcome.quality), HEADINGS[outcome.quality] ?? (outcome.quality.startsWith("Bad") ? "Not done" : outcome.quality), good ? success(outcome) : outcome.message];
    const verdict = h("div.outcome", { class: tone, role: "status" }, h("strong", heading), outcome.quality.startsWith("Bad") && h("small", outcome.quality), explanation(message));
    step([verdict, good && details?.(outcome)], [close("Close"), !good && fields.length > 0 && h("button", { type: "button", onclick: enter }, "Back")]);
  }

  document.body.append(dialog);
  dialog.showModal();
  if (fields.length) enter();
  else (confirm ? review : start)([]);
  addEventListener("hashchange", () => dialog.close(), { signal: abort.signal });
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      abort.abort();
      dialog.remove();
      resolve();
    });
  });
}

export async function movement(command, inputs) {
  try {
    return (await send("POST", "preview", { command, inputs })).moves && h("p.warning", "This can start a movement.");
  } catch (error) {
    return h("p.warning", `It is not known whether this can start a movement: ${error.message}.`);
  }
}

/** `current()` gives the point's present reading. */
export function askWrite(device, point, current) {
  const id = `${device}.${point.path}`;
  const range = point.limits ? `${point.limits.join(" to ")} ${point.unit}` : point.unit;
  const typed = (value) => [point.states[value] ?? text(value), point.unit].join(" ").trim();
  const initial = point.array ? undefined : String(current()[0] ?? "");
  return ask({
    title: `Set ${id}`,
    intro: point.description,
    inputs: [{ ...point, name: "New value", description: range, initial }],
    confirm: async ([value]) => [
      h("p", "This changes ", h("strong", device), "."),
      h("p.change", reading(current(), point), " → ", h("strong", typed(value))),
      point.assumed && h("p.warning", "What this value means is assumed. Check it in the device's manual."),
      await movement(id, [value]),
    ],
    verb: "Write",
    run: ([value], signal) => send("POST", "write", { point: id, value }, { signal }),
    success: ({ reading: [value, quality] }) =>
      `The device took it. ${quality === "Good" ? `It now reads ${withUnit(value, point)}.` : `Its value is ${quality}.`}`,
  });
}

export const call = (device, path, inputs, signal) => send("POST", "call", { command: `${device}.${path}`, inputs }, { signal });

function outputs(command, values) {
  if (!values.length) return null;
  const names = command.outputs.map((output) => words(output.name));
  const columns = values.map((value) => (Array.isArray(value) ? value : [value]));
  const length = Math.max(...columns.map((column) => column.length));
  return table(names, Array.from({ length }, (_, row) =>
    h("tr", columns.map((column, index) => h("td.wrap", row < column.length && text(column[row], command.outputs[index]))))));
}

/** With a `choice`, one of the command's `buttons`, its only input is given. */
export function askCall(device, command, choice) {
  const inputs = choice ? [] : command.inputs;
  const given = (values) => (choice ? [String(choice.value)] : values);
  const { title, description } = choice ?? command;
  const shown = (input, value) => input.states[value] ?? text(value, input);
  const confirm = async (values) => [
    h("p", "This can change ", h("strong", device), "."),
    h("dl", inputs.map((input, index) => [h("dt", words(input.name)), h("dd", shown(input, values[index]))])),
    description && h("p", `${description}.`),
    await movement(`${device}.${command.path}`, given(values)),
  ];
  return ask({
    title: title ? `${device}: ${title}` : `${device}.${command.path}`,
    intro: description,
    inputs,
    confirm: command.changes && confirm,
    verb: title || "Call",
    run: (values, signal) => call(device, command.path, given(values), signal),
    success: () => (command.changes ? `${device} accepted it.` : ""),
    details: (outcome) => outputs(command, outcome.outputs),
  });
}
