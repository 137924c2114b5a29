// The pieces that several pages use.

import { get, poll } from "./api.js";
import { h, patch } from "./dom.js";
import { byName, clock, day, grade, qualityText, text } from "./format.js";

export function href(page, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value);
  return `#/${page}${given.length ? `?${new URLSearchParams(given)}` : ""}`;
}

export const go = (page, query) => location.assign(href(page, query));

export const header = (title, ...tools) => h("header", h("h1", title), h("div.tools", tools));

export const empty = (...content) => h("p.empty", content);

export const badge = (tone, label, title) => h("span.badge", { class: tone, title }, label);

export const qualityBadge = (quality) => badge(grade(quality), qualityText(quality), quality);

export const deviceLink = (name) => (name && name !== "Plant" ? h("a", { href: href("device", { name }) }, name) : h("span.muted", "bridge"));

export function severityBadge(severity) {
  const [tone, label] = severity >= 667 ? ["bad", "High"] : severity >= 334 ? ["uncertain", "Medium"] : ["plain", "Low"];
  return badge(tone, label, `Severity ${severity}`);
}

/** A value with its unit. One that is not Good shows it by more than its colour. */
export function reading([value, quality], spec) {
  return h("span.reading", { class: grade(quality), title: quality !== "Good" && quality },
    text(value, spec),
    grade(quality) === "uncertain" && "?",
    value !== null && !value.count && spec.unit && h("span.unit", ` ${spec.unit}`));
}

/** A heading that ends in a blank stands over numbers, on the right. */
export function table(headings, rows) {
  const head = h("tr", headings.map((heading) => h("th", { class: heading.endsWith(" ") && "number" }, heading.trim())));
  return h("div.scroll", h("table", h("thead", head), h("tbody", rows)));
}

export const panel = (title, ...content) => h("section.panel", h("h2", title), content);

/** `options` are texts, or pairs of value and text. */
export function select(label, options, chosen, onchange) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  return h("select", { "aria-label": label, onchange: (event) => onchange(event.target.value) },
    pairs.map(([value, shown]) => h("option", { value, selected: value === chosen }, shown)));
}

export const search = (label, oninput) =>
  h("input", { type: "search", placeholder: label, "aria-label": label, oninput: (event) => oninput(event.target.value.trim().toLowerCase()) });

/** Buttons of which one is pressed. `options` are pairs of value and text. */
export const segments = (options, chosen, onchange) =>
  h("div.segments", options.map(([value, shown]) =>
    h("button", { "aria-pressed": String(value === chosen), onclick: () => onchange(value) }, shown)));

/** Fields for a range of time. With `open`, either may stay empty. `show(from, to)` fills them. */
export function timeRange(onchange, { open = false, longest = Infinity } = {}) {
  const fields = [0, 1].map(() => h("input", { type: "datetime-local", step: 1, min: "1971-01-01T00:00", max: "2199-12-31T00:00", required: !open }));
  let edited = false;
  const onsubmit = (event) => {
    event.preventDefault();
    const [from, to] = fields.map(({ value }) => (value ? new Date(value).getTime() / 1000 : null));
    if (from && to) fields[1].setCustomValidity(to <= from ? "The end must come after the start." : to - from > longest ? `A range has at most ${longest / 86400} days.` : "");
    if (!fields[1].reportValidity()) return;
    edited = false;
    onchange(from, to);
  };
  const oninput = () => {
    edited = true;
    fields[1].setCustomValidity("");
  };
  const element = h("form.range", { onsubmit, oninput }, h("label", "From", fields[0]), h("label", "To", fields[1]), h("button", "Show"));
  function show(from, to, { force = false } = {}) {
    if (!force && (edited || fields.includes(document.activeElement))) return;
    edited = false;
    fields[1].setCustomValidity("");
    [from, to].forEach((time, index) => (fields[index].value = time ? `${day(time)}T${clock(time)}` : ""));
  }
  return { element, show };
}

export async function deviceNames(wanted = () => true) {
  const { devices } = await get("index");
  return devices.filter(wanted).map((device) => device.name).sort(byName);
}

/** A log, newest first, whose first page stays live. `fetchPage(before)` gives rows and `next`. */
export function pagedLog(signal, { headings, row, nothing, fetchPage, milliseconds = 2000 }) {
  const element = h("section.panel");
  const trail = [];
  const turn = (change) => () => {
    change();
    refresh();
    scrollTo(0, 0);
  };
  const refresh = poll(signal, milliseconds, async () => {
    const { rows, next, note } = await fetchPage(trail.at(-1));
    patch(
      element,
      rows.length ? table(headings, rows.map(row)) : empty(note ?? nothing),
      Boolean(next || trail.length) && h("footer",
        h("button", { disabled: !trail.length, onclick: turn(() => trail.pop()) }, "Newer"),
        h("button", { disabled: !next, onclick: turn(() => trail.at(-1) === next || trail.push(next)) }, "Older")),
    );
  });
  return element;
}
