// Setting one value in several zones. Each zone is a write of its own, with its own answer.

import { send } from "./api.js";
import { ask, movement } from "./dialog.js";
import { h } from "./dom.js";
import { grade, plural, withUnit, words } from "./format.js";
import { badge, reading, table } from "./widgets.js";

const NAME_LIMIT = 30;

/** What heads a column: a two-letter code says nothing to a moulder, its description does. */
export function columnName(point) {
  const name = point.description.replace(/ \(.*/, "");
  return name && name.length <= NAME_LIMIT && point.label.length <= 2 ? name : words(point.label);
}

/** `points` are the writable numbers of all zones. `current(point)` gives a present reading. */
export function askZones(device, points, current) {
  const zoneOf = (point) => point.names[1];
  const kinds = new Map(points.map((point) => [point.label, [columnName(point), point.unit && `(${point.unit})`].join(" ").trim()]));
  const initial = (points.find((point) => point.meaning === "set_temperature") ?? points[0]).label;
  const chosen = (label, zones) => points.filter((point) => point.label === label && zones.includes(zoneOf(point)));

  async function run([label, zones, value], signal) {
    const results = [];
    let stopped = false;
    for (const point of chosen(label, zones)) {
      const outcome = stopped
        ? { quality: "Not sent", message: "" }
        : await send("POST", "write", { point: `${device}.${point.path}`, value }, { signal })
          .catch((error) => ({ quality: "Not known", message: `${error.message}; the audit has the result` }));
      stopped ||= ["Not known", "BadTimeout", "BadNoCommunication"].includes(outcome.quality);
      results.push({ point, ...outcome });
    }
    return { quality: "Good", failedItems: results.filter(({ quality }) => quality !== "Good").length, results };
  }

  return ask({
    title: `Set zones of ${device}`,
    inputs: [
      { name: "Setting", states: Object.fromEntries(kinds), initial },
      { name: "Zones", type: "Several", options: [...new Set(points.map(zoneOf))].sort() },
      { name: "New value", type: "Double" },
    ],
    confirm: async ([label, zones, value]) => {
      const list = chosen(label, zones);
      const warnings = await Promise.all(list.slice(0, 1).map((point) => movement(`${device}.${point.path}`, [value])));
      return [
        h("p", "This changes ", h("strong", kinds.get(label)), ` in ${plural(list.length, "zone")} of `, h("strong", device), ", one after the other."),
        table(["Zone", "Now ", "New "], list.map((point) =>
          h("tr", h("td", zoneOf(point)), h("td.number", reading(current(point), point)), h("td.number", h("strong", withUnit(value, point)))))),
        list.some((point) => point.assumed) && h("p.warning", "What this value means is assumed. Check it in the device's manual."),
        warnings,
      ];
    },
    verb: "Write",
    run,
    success: ({ results }) => `The device took it in ${plural(results.length, "zone")}.`,
    details: ({ results }) => table(["Zone", "Result", ""], results.map(({ point, quality, message, reading: now }) =>
      h("tr", h("td", zoneOf(point)), h("td", badge(grade(quality), quality === "Good" ? "Done" : quality.startsWith("Bad") ? "Failed" : quality, quality)),
        h("td.wrap.grow", quality === "Good" ? reading(now, point) : message)))),
  });
}
