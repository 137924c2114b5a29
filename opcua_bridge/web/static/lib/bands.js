// A state over time: coloured bands, with how long each lasted and why.

import { timeTicks } from "./chart.js";
import { h } from "./dom.js";
import { duration, grade, moment } from "./format.js";
import { table } from "./widgets.js";

const LISTED = 200;
const TOTALS = 12;

const label = (band) => (band.text ? [band.text, band.reason].filter(Boolean).join(": ") : "No data") + (grade(band.status) === "uncertain" ? "?" : "");

/** `width` is about that of the bar, in pixels. A click on a band zooms to it. */
export function stateBands({ id, bands, cut }, { from, to, width, onzoom, listed, onlist }) {
  const values = [...new Set(bands.map((band) => band.value))].sort();
  const colour = (band) => (grade(band.status) !== "good" || !band.text ? "unknown" : band.tone ? `tone-${band.tone}` : `colour-${values.indexOf(band.value) % 8}`);
  const share = (seconds) => (100 * seconds) / (to - from);
  const length = (band) => band.end - band.start;
  // Beside the edge of the range, or beside a gap, a state may have lasted longer than was seen.
  const partial = new Set(bands.filter((band, index) => band.text && !(bands[index - 1]?.text && bands[index + 1]?.text)));
  const lasted = (band) => `${partial.has(band) && length(band) >= 1 ? "≥ " : ""}${duration(length(band))}`;
  const totals = new Map();
  for (const band of bands) {
    const total = totals.get(label(band)) ?? { band, seconds: 0, count: 0 };
    totals.set(label(band), { band, seconds: total.seconds + length(band), count: total.count + 1 });
  }

  function drawn(band) {
    const room = (share(length(band)) * width) / 100;
    const words = [`${label(band)} · ${lasted(band)}`, band.reason && `${band.reason} · ${lasted(band)}`, lasted(band)].find((text) => text && text.length * 6.6 + 12 < room);
    const margin = length(band) / 4 + 1;
    return h("svg.band", { class: colour(band), x: `${share(band.start - from)}%`, width: `${Math.max(share(length(band)), 0.15)}%`, height: 32, onclick: () => onzoom(band.start - margin, band.end + margin) },
      h("title", `${label(band)}\n${moment(band.start)}, ${lasted(band)}`),
      h("rect", { width: "100%", height: "100%" }),
      words && h("text", { x: 6, y: 20 }, words));
  }

  const ticks = timeTicks(from, to, Math.max(2, width / 100)).filter(([x]) => share(x - from) < 98);
  const row = (band) => h("tr", h("td", moment(band.start)), h("td.number", lasted(band)), h("td", h("i.swatch", { class: colour(band) }), " ", label({ ...band, reason: "" })), h("td.wrap.grow", band.reason));
  return h("div.bands",
    h("strong", id),
    h("svg.bar", { role: "img", "aria-label": `States of ${id}` },
      bands.map(drawn),
      ticks.map(([x, text]) => h("text.tick", { x: `${share(x - from)}%`, y: 47, "text-anchor": "middle" }, text))),
    cut && h("p.fault", `Only the first ${bands.length} changes are drawn and counted. Choose a shorter range, or save the CSV.`),
    h("div.totals",
      [...totals].sort((a, b) => b[1].seconds - a[1].seconds).slice(0, TOTALS).map(([text, { band, seconds, count }]) =>
        h("span", h("i.swatch", { class: colour(band) }), text, h("b", duration(seconds)), count > 1 && h("small.muted", `${count} times`))),
      bands.length > 0 && h("button.quiet", { "aria-expanded": String(listed), onclick: onlist }, listed ? "Hide the list" : "List")),
    listed && table(["From", "Duration ", "State", "Reason"], bands.slice(-LISTED).reverse().map(row)),
    listed && bands.length > LISTED && h("small.muted", `These are the last ${LISTED}. The CSV has all.`));
}
