// Trends from history: up to eight values, a chart for each unit and bands for each state.

import { address, get, poll } from "../lib/api.js";
import { stateBands } from "../lib/bands.js";
import { chartsByUnit, swatch } from "../lib/chart.js";
import { h, icon, patch } from "../lib/dom.js";
import { moment } from "../lib/format.js";
import { deviceNames, empty, header, href, reading, segments, select, timeRange } from "../lib/widgets.js";

const SERIES_LIMIT = 8;
const SPANS = [[300, "5 min"], [1800, "30 min"], [7200, "2 h"], [28_800, "8 h"], [86_400, "24 h"], [604_800, "7 d"]];
const LONGEST = 366 * 86_400;
const TYPES = ["Boolean", "String", "Byte", "UInt16", "Int32", "UInt32", "UInt64", "Double"];

export const trendable = (point) => point.history && !point.array && TYPES.includes(point.type);

export default async function trends(view, params, { signal }) {
  const names = await deviceNames();
  const state = {
    ids: params.get("points")?.split(",") ?? (await get("trend/suggestions")),
    span: Number(params.get("span")) || SPANS[0][0],
    end: Number(params.get("end")) || null, // null follows the present
  };
  const [ranges, legend, picker, plots, note] = [h("div.tools"), h("div.legend"), h("div.tools"), h("div.charts"), h("div")];
  const onzoom = (from, to) => change({ span: Math.max(1, Math.round(to - from)), end: Math.ceil(to) });
  const plot = chartsByUnit(plots, { time: true, onzoom, signal });
  const states = h("div");
  const listed = new Set();
  const range = timeRange((from, to) => change({ span: to - from, end: to }), { longest: LONGEST });
  let data, present;
  let due = 0;

  function change(next) {
    Object.assign(state, next);
    history.replaceState(null, "", href("trends", { points: state.ids.join(","), span: state.span, end: state.end }));
    due = 0;
    const end = state.end ?? Date.now() / 1000;
    range.show(end - state.span, end, { force: true });
    refresh();
  }

  async function offer(device) {
    const points = device ? (await get("device", { name: device })).points.filter(trendable) : [];
    const options = points.map(({ path, description }) => [`${device}.${path}`, [path, description.slice(0, 48)].filter(Boolean).join(": ")]);
    const add = select("Add a value", [["", "Add a value…"], ...options], "", (id) => {
      add.value = "";
      if (id) change({ ids: [...new Set([...state.ids, id])].slice(-SERIES_LIMIT) });
    });
    picker.replaceChildren(select("Device", names, device, offer), add);
  }

  function pan(direction) {
    const end = Math.round(data.end + (direction * state.span) / 2);
    change({ end: end < data.now ? end : null });
  }

  const chip = (series, index) =>
    h("span.chip", { title: series.description }, !series.bands && swatch(index), series.id, present[series.id] && h("strong", { title: "Now" }, reading(present[series.id], series)),
      h("button.quiet", { "aria-label": `Remove ${series.id}`, onclick: () => change({ ids: state.ids.filter((id) => id !== series.id) }) }, icon("close")));

  function draw() {
    patch(ranges,
      segments(SPANS, state.span, (span) => change({ span })),
      h("div.segments",
        h("button", { "aria-label": "Earlier", onclick: () => pan(-1) }, "‹"),
        h("button", { "aria-pressed": String(!state.end), onclick: () => change({ end: state.end ? null : Math.ceil(data.end) }) }, "Live"),
        h("button", { "aria-label": "Later", disabled: !state.end, onclick: () => pan(1) }, "›")),
      data.series.length > 0 && h("a.button", { href: address("trend.csv", { points: state.ids.join(","), span: state.span, end: state.end }), download: true }, "Save as CSV"));
    patch(legend, data.series.map(chip));
    const series = data.series.map(({ id, unit, rows, bands }, colour) =>
      !bands && ({ label: id, unit, colour, points: rows.map(([x, y, low, high, quality]) => ({ x, y, low, high, quality })) })).filter(Boolean);
    range.show(data.start, data.end);
    patch(states, data.series.filter(({ bands }) => bands).map((one) => stateBands(one, {
      from: data.start,
      to: data.end,
      width: states.clientWidth - 74,
      onzoom,
      listed: listed.has(one.id),
      onlist: () => draw(listed.delete(one.id) || listed.add(one.id)),
    })));
    plot(series, data.start, data.end);
    patch(note, data.series.length
      ? h("footer.muted", data.fault && h("span.fault", data.fault), `${moment(data.start)} to ${moment(data.end)}. Drag to zoom. A gap is Bad, a dotted line Uncertain.`)
      : empty("Choose a device and a value."));
  }

  view.append(header("Trends", ranges), h("section.panel", h("div.toolbar", h("div.tools.spread", picker, range.element), legend), states, plots, note));
  const refresh = poll(signal, 1000, async () => {
    present = await get("trend/now", { points: state.ids.join(",") });
    if (performance.now() < due) return patch(legend, data.series.map(chip));
    const asked = { ...state };
    data = await get("trend", { points: asked.ids.join(","), span: asked.span, end: asked.end });
    // A long range is costly to read, and moves by less than a pixel in a second.
    if (JSON.stringify(asked) === JSON.stringify(state)) due = state.end ? Infinity : performance.now() + Math.min(state.span, 60_000);
    draw();
  });
  const first = state.ids[0]?.split(".")[0];
  await offer(names.includes(first) ? first : names[0]);
}
