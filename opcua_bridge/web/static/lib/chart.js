// A line chart in SVG, with one unit: axes, a cursor with a read-out, and zoom by dragging.
//
// A series has a `label`, a `colour` (0 to 7) and `points`, ordered by x. A point is
// {x, y, low, high, quality}: a y of null is a gap, low and high span what was thinned away.

import { h, patch } from "./dom.js";
import { clock, day, grade, moment, number, qualityText } from "./format.js";

const MARGIN = { left: 56, right: 18, top: 26, bottom: 28 };
const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800, 604800];
const DRAG_PIXELS = 12;

function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= rough);
}

function multiples(step, from, to, offset = 0) {
  const first = Math.ceil((from - offset) / step - 1e-9);
  const count = Math.floor((to - offset) / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, index) => (first + index) * step + offset);
}

export function timeTicks(from, to, count) {
  const step = TIME_STEPS.find((candidate) => candidate >= (to - from) / count) ?? TIME_STEPS.at(-1);
  const label = (x) => (clock(x) === "00:00:00" || step >= 86400 ? day(x) : clock(x).slice(0, step < 60 ? 8 : 5));
  return multiples(step, from, to, new Date(to * 1000).getTimezoneOffset() * 60).map((x) => [x, label(x)]);
}

function valueRange(series, count) {
  let [low, high] = [Infinity, -Infinity];
  for (const { points } of series) {
    for (const point of points.filter(({ y }) => y !== null)) {
      low = Math.min(low, point.low ?? point.y);
      high = Math.max(high, point.high ?? point.y);
    }
  }
  if (low > high) [low, high] = [0, 1];
  if (high - low <= Math.abs(high) * 1e-9) [low, high] = [low - Math.max(1, Math.abs(low) / 100), high + Math.max(1, Math.abs(high) / 100)];
  const step = roundStep((high - low) / count);
  // A little noise below zero is not worth a whole step of the axis.
  const floor = low < 0 && low > -step / 8 ? low : Math.floor(low / step) * step;
  return { low: floor, high: Math.ceil(high / step) * step, step };
}

/** The last point at or before x. */
function pointAt(points, x) {
  let [low, high] = [0, points.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (points[middle].x <= x) low = middle + 1;
    else high = middle;
  }
  return points[low - 1];
}

export class Chart {
  #data;
  #pointer = null;
  #anchor = null;
  #plot = h("g");
  #cursor = h("g");
  #readout = h("div.readout", { hidden: true });
  #svg = h("svg", { role: "img" }, this.#plot, this.#cursor);
  element = h("div.chart", this.#svg, this.#readout);

  /** With `time`, x is a time and a value holds until the next one. Otherwise x is in seconds. */
  constructor({ time = false, onzoom, signal }) {
    this.time = time;
    const observer = new ResizeObserver(() => this.#draw());
    observer.observe(this.element);
    signal.addEventListener("abort", () => observer.disconnect());
    const on = (type, handle) =>
      this.#svg.addEventListener(type, (event) => {
        const pixel = event.clientX - this.#svg.getBoundingClientRect().left;
        this.#pointer = Math.min(Math.max(pixel, MARGIN.left), this.element.clientWidth - MARGIN.right);
        handle?.(event);
        this.#drawCursor();
      });
    on("pointermove");
    on("pointerdown", (event) => {
      this.#anchor = onzoom ? this.#pointer : null;
      this.#svg.setPointerCapture(event.pointerId);
    });
    on("pointerup", () => {
      const ends = [this.#anchor ?? this.#pointer, this.#pointer].sort((a, b) => a - b);
      this.#anchor = null;
      if (ends[1] - ends[0] >= DRAG_PIXELS) onzoom(...ends.map(this.xAt));
    });
    on("pointercancel", () => (this.#pointer = this.#anchor = null));
    // A finger leaves when it lifts, and its read-out should stay.
    on("pointerleave", (event) => event.pointerType === "touch" || (this.#pointer = null));
  }

  /** {series, from, to, unit} */
  show(data) {
    this.#data = data;
    this.#svg.setAttribute("aria-label", `Chart of ${data.series.map(({ label }) => label).filter(Boolean).join(", ")}`);
    this.#draw();
  }

  #draw() {
    const [width, height] = [this.element.clientWidth, this.element.clientHeight];
    if (!this.#data || !width) return;
    const { series, from, to, unit } = this.#data;
    const { left, top } = MARGIN;
    const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
    const range = valueRange(series, Math.max(2, (bottom - top) / 36));
    this.px = (x) => left + ((Math.max(x, from) - from) / (to - from)) * (right - left);
    this.py = (y) => bottom - ((y - range.low) / (range.high - range.low)) * (bottom - top);
    this.xAt = (pixel) => from + ((pixel - left) / (right - left)) * (to - from);
    const across = Math.max(2, (right - left) / 100);
    const xTicks = this.time
      ? timeTicks(from, to, across)
      : multiples(roundStep((to - from) / across), from, to).map((x) => [x, `${number(x, 6)} s`]);
    patch(
      this.#plot,
      h("text.unit", { x: left - 8, y: 13, "text-anchor": "end" }, unit),
      multiples(range.step, range.low, range.high).map((y) => [
        h("line.grid", { x1: left, x2: right, y1: this.py(y), y2: this.py(y) }),
        h("text", { x: left - 8, y: this.py(y) + 4, "text-anchor": "end" }, number(y)),
      ]),
      xTicks.map(([x, label]) => [
        h("line.grid", { x1: this.px(x), x2: this.px(x), y1: top, y2: bottom + 4 }),
        this.px(x) + label.length * 3.5 < width && h("text", { x: this.px(x), y: bottom + 19, "text-anchor": "middle" }, label),
      ]),
      series.map((one) => this.#line(one)),
    );
    this.#drawCursor();
  }

  #line({ points, colour, faint }) {
    const paths = { good: "", uncertain: "", spread: "" };
    let drawing = null;
    points.forEach((point, index) => {
      if (point.y === null) return void (drawing = null);
      const kind = grade(point.quality ?? "Good") === "good" ? "good" : "uncertain";
      const [x, y] = [this.px(point.x).toFixed(1), this.py(point.y).toFixed(1)];
      paths[kind] += drawing === kind ? `L${x} ${y}` : `M${x} ${y}h0`;
      if (this.time) paths[kind] += `H${this.px(points[index + 1]?.x ?? this.#data.to).toFixed(1)}`;
      if (point.low < point.high) paths.spread += `M${x} ${this.py(point.low).toFixed(1)}V${this.py(point.high).toFixed(1)}`;
      drawing = kind;
    });
    return h("g.series", { class: `colour-${colour} ${faint ? "faint" : ""}` },
      Object.entries(paths).map(([kind, d]) => d && h("path", { class: `line-${kind}`, d })));
  }

  #drawCursor() {
    this.#readout.hidden = this.#pointer === null || !this.xAt;
    if (this.#readout.hidden) return patch(this.#cursor);
    const [pixel, x] = [this.#pointer, this.xAt(this.#pointer)];
    const [y1, y2] = [MARGIN.top, this.element.clientHeight - MARGIN.bottom];
    const hits = this.#data.series.filter(({ faint }) => !faint).map((series) => {
      const ended = !this.time && x > series.points.at(-1)?.x;
      return { ...series, point: (!ended && pointAt(series.points, x)) || { y: null } };
    });
    patch(
      this.#cursor,
      this.#anchor !== null && h("rect.selection", { x: Math.min(pixel, this.#anchor), width: Math.abs(pixel - this.#anchor), y: y1, height: y2 - y1 }),
      h("line.cursor", { x1: pixel, x2: pixel, y1, y2 }),
      hits.map(({ point, colour }) => point.y !== null && h("circle", { class: `colour-${colour}`, cx: pixel, cy: this.py(point.y), r: 3.5 })),
    );
    patch(
      this.#readout,
      h("strong", this.time ? moment(x) : `${x.toFixed(3)} s`),
      hits.map(({ label, colour, point: { y, quality = "Good" } }) =>
        h("div", swatch(colour), h("span", label),
          h("b", y !== null && `${number(y, 6)} ${this.#data.unit} `, quality === "Good" ? y === null && "no value" : qualityText(quality)))),
    );
    const flipped = pixel > this.element.clientWidth / 2;
    this.#readout.style.left = `${flipped ? pixel - this.#readout.offsetWidth - 12 : pixel + 12}px`;
  }
}

export const swatch = (colour) => h("i.swatch", { class: `colour-${colour}` });

/** One chart for each unit among `series`, kept in `container` from call to call. */
export function chartsByUnit(container, options) {
  const charts = new Map();
  return (series, from, to) => {
    const units = new Set(series.map(({ unit }) => unit));
    for (const [unit, chart] of charts) if (!units.has(unit) && charts.delete(unit)) chart.element.remove();
    for (const unit of units) {
      if (!charts.has(unit)) container.append(charts.set(unit, new Chart(options)).get(unit).element);
      charts.get(unit).show({ series: series.filter((one) => one.unit === unit), from, to, unit });
    }
  };
}
