// The two charts of the Shots page: a value over shots, and a curve over its reference's band.

import { Chart } from "./chart.js";
import { h, patch } from "./dom.js";
import { clock, moment, number } from "./format.js";

const MARGIN = { left: 56, right: 18, top: 24, bottom: 26 };
const DOTS_UP_TO = 250;

function valueTicks(values, count) {
  let [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  if (high - low <= Math.abs(high) * 1e-9) [low, high] = [low - (Math.abs(low) / 100 || 1), high + (Math.abs(high) / 100 || 1)];
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((each) => each >= (high - low) / count);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

/** One dot for each shot, at even steps, so that a stop of the machine leaves no empty stretch. */
export class RunChart {
  #data;
  #svg = h("svg", { role: "img" });
  element = h("div.chart.run", this.#svg);

  constructor({ onchoose, signal }) {
    const observer = new ResizeObserver(() => this.#draw());
    observer.observe(this.element);
    signal.addEventListener("abort", () => observer.disconnect());
    this.#svg.onclick = (event) => {
      const shot = this.shotAt?.(event.clientX - this.#svg.getBoundingClientRect().left);
      if (shot) onchoose(shot.number);
    };
  }

  /** `shots` are {number, time, value, flagged}, oldest first. */
  show(data) {
    this.#data = data;
    this.#svg.setAttribute("aria-label", `Chart of ${data.label} over shots`);
    this.#draw();
  }

  #draw() {
    const [width, height] = [this.element.clientWidth, this.element.clientHeight];
    if (!this.#data || !width) return;
    const { shots, unit, chosen } = this.#data;
    const { left, top } = MARGIN;
    const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
    const ticks = valueTicks(shots.map(({ value }) => value).filter((value) => value !== null), 3);
    const step = (right - left) / shots.length;
    const px = (index) => left + (index + 0.5) * step;
    const py = (value) => bottom - ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (bottom - top);
    this.shotAt = (pixel) => shots[Math.floor((pixel - left) / step)];
    const path = shots.map(({ value }, index) =>
      value === null ? "" : `${(shots[index - 1]?.value ?? null) === null ? "M" : "L"}${px(index).toFixed(1)} ${py(value).toFixed(1)}h0`);
    const labelEvery = Math.ceil(130 / step);
    const chosenAt = shots.findIndex((shot) => shot.number === chosen);
    patch(this.#svg,
      h("text.unit", { x: 8, y: 13 }, unit),
      h("g", chosenAt >= 0 && h("rect.selection", { x: px(chosenAt) - 7, width: 14, y: top - 6, height: bottom - top + 6 })),
      h("g", ticks.map((tick) => [
        h("line.grid", { x1: left, x2: right, y1: py(tick), y2: py(tick) }),
        h("text", { x: left - 8, y: py(tick) + 4, "text-anchor": "end" }, number(tick)),
      ])),
      h("g", shots.map((shot, index) => index % labelEvery === 0 && px(index) < width - 45 &&
        h("text", { x: px(index), y: bottom + 18, "text-anchor": "middle" }, `${shot.number} · ${clock(shot.time).slice(0, 5)}`))),
      h("g.series.colour-0", h("path", { d: path.join("") }),
        shots.map((shot, index) => (shot.flagged || (shot.value !== null && shots.length <= DOTS_UP_TO)) &&
          h("circle", {
            class: shot.flagged && "flagged", cx: px(index), cy: shot.value === null ? bottom : py(shot.value),
            r: shot.flagged ? 5.5 : 3.2, "aria-label": `Shot ${shot.number}, ${moment(shot.time)}`,
          }))));
  }
}

/** A `Chart` of one curve, with the reference as a grey line and its band behind both. */
export class BandChart {
  #area = h("path");
  #data;

  constructor({ signal }) {
    this.chart = new Chart({ signal });
    this.element = this.chart.element;
    this.element.prepend(h("svg.band", { "aria-hidden": "true" }, this.#area));
    const observer = new ResizeObserver(() => this.#drawBand());
    observer.observe(this.element);
    signal.addEventListener("abort", () => observer.disconnect());
  }

  show(curve) {
    this.#data = curve;
    const line = (label, colour, points, quality) => ({ label, colour, points: points.map(([x, y]) => ({ x, y, quality })) });
    const series = [line("This shot", curve.outside ? 4 : 0, curve.points, curve.quality)];
    if (curve.reference) series.unshift(line("Reference", 7, curve.reference));
    // The axis must hold the band too. Nothing is drawn of a line without a colour.
    const limits = (curve.band?.limits ?? []).filter(Boolean).flat();
    if (limits.length) series.push({ faint: true, colour: "none", points: [{ x: 0, y: Math.max(...limits) }, { x: 0, y: curve.points.every(([, y]) => y >= 0) ? Math.max(0, Math.min(...limits)) : Math.min(...limits) }] });
    const to = Math.max(...series.map(({ points }) => points.at(-1)?.x ?? 0)) || 1;
    this.chart.show({ series, from: 0, to, unit: curve.unit });
    this.#drawBand();
  }

  #drawBand() {
    const { px, py } = this.chart;
    const { width, limits = [] } = this.#data?.band ?? {};
    if (!px) return;
    const floor = this.element.clientHeight - 28;
    const boxes = limits.map((pair, index) => pair &&
      `M${px(index * width).toFixed(1)} ${Math.min(floor, py(pair[0])).toFixed(1)}V${py(pair[1]).toFixed(1)}H${px((index + 1) * width).toFixed(1)}V${Math.min(floor, py(pair[0])).toFixed(1)}z`);
    this.#area.setAttribute("d", boxes.filter(Boolean).join(""));
  }
}
