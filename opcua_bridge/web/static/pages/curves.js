// An amplifier's last shot, over the shots before it that this page has seen.

import { address, get, poll } from "../lib/api.js";
import { chartsByUnit, swatch } from "../lib/chart.js";
import { h, patch } from "../lib/dom.js";
import { moment, plural } from "../lib/format.js";
import { badge, deviceNames, empty, go, header, qualityBadge, reading, select } from "../lib/widgets.js";

const EARLIER_SHOTS = 5;

export default async function curves(view, params, { signal }) {
  const names = await deviceNames((device) => device.curves);
  if (!names.length) throw new Error("No device records curves. A measuring amplifier does.");
  const device = params.get("device") ?? names[0];
  const [tools, legend, plots, note] = [h("div.tools"), h("div.legend"), h("div.charts"), h("div")];
  const hidden = new Set();
  let [shots, held, zoom, version] = [[], null, null, ""];
  const plot = chartsByUnit(plots, { onzoom: (from, to) => draw((zoom = [from, to])), signal });

  function line(channel, index, faint) {
    const [from, to] = zoom ?? [0, Infinity];
    const points = channel.points.filter(([x]) => x >= from && x <= to).map(([x, y]) => ({ x, y, quality: channel.quality }));
    return { label: channel.label, unit: channel.unit, colour: index % 8, faint, points };
  }

  const chip = (channel, index) =>
    h("button.chip", { "aria-pressed": String(!hidden.has(channel.label)), onclick: () => draw(hidden.delete(channel.label) || hidden.add(channel.label)) },
      swatch(index % 8), channel.label, h("span.muted", "peak"), h("strong", reading(channel.peak, channel)),
      channel.quality !== "Good" && qualityBadge(channel.quality));

  function draw() {
    const shown = held ?? shots;
    const last = shown.at(-1) ?? [];
    const series = shown.flatMap((shot) => shot.flatMap((channel, index) => (hidden.has(channel.label) ? [] : line(channel, index, shot !== last))));
    const length = Math.max(0, ...shown.flat().map((channel) => channel.points.at(-1)?.[0] ?? 0));
    const start = last.find((channel) => channel.start)?.start;
    patch(tools,
      h("button", { hidden: !zoom, onclick: () => draw((zoom = null)) }, "Whole shot"),
      h("button", { onclick: () => draw((held = held ? null : shots)) }, held ? "Follow" : "Hold"),
      start && !held && h("a.button", { href: address("curves.csv", { device }), download: true }, "Save as CSV"));
    patch(legend, last.map(chip));
    plot(length ? series : [], ...(zoom ?? [0, length]));
    patch(note, start
      ? h("footer.muted", held && badge("uncertain", "Held"),
          `The shot of ${moment(start)}${shown.length > 1 ? `, over ${plural(shown.length - 1, "earlier shot")}` : ""}. Drag to zoom.`,
          last.some((channel) => channel.points.some(([, y]) => y === null)) && " A gap is a missed or invalid sample.")
      : empty("No shot yet. One appears when the trigger has cut it."));
  }

  view.append(
    header("Curves", select("Device", names, device, (chosen) => go("curves", { device: chosen })), tools),
    h("section.panel", h("div.toolbar", legend), plots, note),
  );
  poll(signal, 1000, async () => {
    const answer = await get("curves", { device, known: version });
    if (!answer.channels) return;
    version = answer.version;
    // The same shot comes again when only its quality has changed.
    const starts = (shot) => String(shot.map((channel) => channel.start));
    const earlier = shots.filter((shot) => starts(shot) !== starts(answer.channels) && shot.some((channel) => channel.start));
    shots = [...earlier.slice(-EARLIER_SHOTS), answer.channels];
    draw();
  });
}
