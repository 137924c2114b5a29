// Elements are only ever made here, and text only ever becomes a text node.

const SVG_TAGS = new Set(["svg", "g", "path", "line", "rect", "circle", "text", "title"]);
const HANDLERS = ["onclick", "onchange", "oninput", "onsubmit"];

const present = (children) =>
  children.flat(Infinity).filter((child) => child !== null && child !== undefined && child !== false && child !== "");
const asNode = (child) => (child instanceof Node ? child : document.createTextNode(String(child)));

/** h("td.number", {title: "…"}, children…). The attributes may be left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(name)) element[name] = value || null;
    else if (name === "class") classes.push(...(value || "").split(" "));
    else if (value !== false && value !== null && value !== undefined) element.setAttribute(name, value === true ? "" : value);
  }
  element.classList.add(...classes.filter(Boolean));
  for (const child of present(children)) element.append(asNode(child));
  return element;
}

/**
 * Make the children of `parent` look like these. Nodes that are there already stay, so that a
 * refresh breaks no click, selection or scroll position. Not for fields that a person types in.
 */
export function patch(parent, ...children) {
  const wanted = present(children).map(asNode);
  const existing = [...parent.childNodes];
  wanted.forEach((node, index) => (existing[index] ? morph(existing[index], node) : parent.append(node)));
  for (const extra of existing.slice(wanted.length)) extra.remove();
}

function morph(old, fresh) {
  if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  for (const name of HANDLERS) if (old[name] !== fresh[name]) old[name] = fresh[name];
  patch(old, [...fresh.childNodes]);
}

const ICONS = {
  plant: "M3 17V8l4.5 3V8l4.5 3V3h5v14z",
  shots: "M3 17v-7M6.5 17V8M10 17v-4M13.5 17V8M17 17v-8M2 4h16",
  trends: "M3 3v14h14M6 13l3-4 3 2 5-6",
  curves: "M2 16h3c2 0 1-12 3.5-12S10 10 13 11s2 5 5 5",
  alarms: "M3.5 14.5h13C15 13 15 11.5 15 8.5a5 5 0 0 0-10 0c0 3 0 4.5-1.5 6zM8.5 17h3",
  events: "M7 5h10M7 10h10M7 15h10M3 5h.5M3 10h.5M3 15h.5",
  audit: "M5 2.5h10v15H5zM8 6.5h4M7.5 12l2 2 3-4",
  datasets: "M4 5c0-3 12-3 12 0v10c0 3-12 3-12 0zM4 5c0 3 12 3 12 0M4 10c0 3 12 3 12 0",
  certificates: "M10 2.5 4 4.5v5c0 4 3 6.5 6 8 3-1.5 6-4 6-8v-5zM7.5 10l2 2 3-4",
  wire: "M1.5 14H5V6h4v8h3V6h3v8h3.5",
  setup: "M3 6h8M15 6h2M3 14h2M9 14h8M11 6a2 2 0 1 0 4 0 2 2 0 1 0-4 0M5 14a2 2 0 1 0 4 0 2 2 0 1 0-4 0",
  copy: "M7.5 7.5h9v9h-9zM4.5 12.5h-1v-9h9v1",
  close: "M5 5l10 10M15 5 5 15",
};

export const icon = (name) => h("svg.icon", { viewBox: "0 0 20 20", "aria-hidden": "true" }, h("path", { d: ICONS[name] }));

/** Hand the browser a text file to save. */
export function saveFile(name, text) {
  const url = URL.createObjectURL(new Blob([text], { type: "text/plain" }));
  h("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 10_000);
}
