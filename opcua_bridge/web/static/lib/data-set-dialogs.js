// What the data set page shows in its dialogs: where a set came from, and how two differ.

import { get } from "./api.js";
import { h } from "./dom.js";
import { moment, plural } from "./format.js";
import { table } from "./widgets.js";

/** The name under which a file was saved from this page, without the device and the version. */
export function nameOfFile(file, devices, limit) {
  const stem = file.name.replace(/( ?\(\d+\))?\.\w+$/, "");
  const saved = /-v\d+$/.test(stem);
  const owner = saved && devices.filter((device) => stem.startsWith(`${device}-`)).sort((a, b) => b.length - a.length)[0];
  const name = owner ? stem.slice(owner.length + 1).replace(/-v\d+$/, "") : stem;
  return name.slice(0, limit ?? 64).trim();
}

export async function loadConfirmation(device, name) {
  const warning = (text) => h("p.warning", text);
  const sentence = (version) => h("p", "This loads ", h("strong", name), version && ` (version ${version})`, " into ", h("strong", device), ", and replaces the settings or the program there.");
  let set;
  try {
    set = await get("data-sets/origin", { device, name });
  } catch (error) {
    return [sentence(), warning(`It is not known where this data set came from: ${error.message}.`)];
  }
  const [origin] = set.origins;
  return [
    sentence(set.version || null),
    h("dl", h("dt", "Came from"), h("dd", origin ? `${origin.device}, ${moment(origin.time)}` : "a file or a client"), h("dt", "Stored"), h("dd", `${moment(set.time)}, ${set.source}`)),
    !origin?.alike && warning(`As far as the bridge knows, this data set never came from a device of this kind and make. Loading it can damage ${device}.`),
    origin?.alike && origin.device !== device && warning(`It came from another device. Check that it suits ${device}.`),
  ];
}

export async function compare(one, other) {
  const found = await get("data-sets/compare", { ...one, other_device: other.device, other_name: other.name, other_version: other.version });
  return { quality: "Good", ...found, headings: [one, other].map(({ device, name, version }) => `${device}: ${name}, version ${version}`) };
}

export const comparisonSummary = ({ rows, cut, text }) =>
  rows.length ? `${cut ? "The first " : ""}${plural(rows.length, "difference")}${text ? "" : ", in rows of 16 bytes"}.` : "The two are the same, byte for byte.";

export const comparisonTable = ({ rows, headings }) =>
  rows.length > 0 && h("div.comparison", table(["Where", ...headings], rows.map(([where, ...sides]) =>
    h("tr", h("td", where), sides.map((side) => h("td.wrap", side === null ? h("span.muted", "missing") : h("code", side)))))));
