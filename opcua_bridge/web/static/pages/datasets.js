// A device's data sets: between the device and the bridge's store, and between the store and files.

import { address, get, poll, send } from "../lib/api.js";
import { ask, call } from "../lib/dialog.js";
import { h, patch } from "../lib/dom.js";
import { moment, size } from "../lib/format.js";
import { badge, deviceNames, empty, go, header, panel, select, table } from "../lib/widgets.js";

const NAME = { name: "Name", type: "String" };
const TONES = { Running: "busy", Done: "good", Failed: "bad" };

export default async function datasets(view, params, { signal }) {
  const names = await deviceNames((device) => device.dataSets);
  if (!names.length) throw new Error("No device has data sets.");
  const device = params.get("device") ?? names[0];
  const [tools, body] = [h("div.tools"), h("div.stack")];
  let data, opened, versions;

  /** A button for a method under DataSets. `inputs` are those that the dialog does not ask for. */
  function action(label, method, { fixed = [], ...dialog }, style = "") {
    const locked = data.commands[method]?.locked ?? "this device cannot do it";
    const run = (values, signal) => call(device, `DataSets.${method}`, [...fixed, ...values], signal);
    const onclick = () => ask({ title: label, verb: label, quiet: true, run, ...dialog }).then(refresh);
    return h(`button${style}`, { disabled: Boolean(locked), title: locked, onclick }, label);
  }

  const sure = (...sentence) => () => h("p", sentence);
  const save = ({ name, version }) =>
    h("a.button", { href: address("data-sets/file", { device, name, version }), download: true }, "Save file");
  const facts = (entry) => [
    h("td.number", size(entry.size)),
    h("td.wrap.grow", moment(entry.time), h("small.muted", entry.source)),
    h("td.wide", h("code", { title: entry.sha256 }, entry.sha256.slice(0, 10))),
  ];

  const row = (entry) =>
    h("tr", { "aria-selected": String(entry.name === opened) },
      h("td", h("strong", entry.name), " ", entry.deleted && badge("plain", "Deleted")),
      facts(entry),
      h("td.actions",
        !entry.deleted && [
          action("Load into device", "StartDownload", {
            fixed: [entry.name],
            confirm: sure("This loads ", h("strong", entry.name), ` (version ${entry.version}) into `, h("strong", device), ", and replaces the settings or the program there."),
          }),
          save(entry),
          action("Delete", "Delete", { fixed: [entry.name], confirm: sure("This takes ", h("strong", entry.name), " off the list. Its versions stay, and can be restored.") }),
        ],
        h("button", { onclick: () => refresh((opened = opened === entry.name ? null : entry.name)) }, "Versions")));

  const versionRow = (entry, index) =>
    h("tr", h("td", entry.version, " ", index === 0 && !entry.deleted && badge("good", "Current")), facts(entry),
      h("td.actions", save(entry),
        (index > 0 || entry.deleted) && action("Restore", "Restore", {
          fixed: [entry.name, String(entry.version)],
          confirm: sure(`This makes version ${entry.version} the current one in the store. The device is not changed.`),
        })));

  function draw() {
    const { State, Bytes, Error: cause } = data.transfer;
    patch(tools,
      action("Save from device", "StartUpload", { inputs: [NAME], intro: `Uploads from ${device} into the bridge's store. The device is not changed.` }, ".primary"),
      action("Add a file", "Put", {
        inputs: [{ name: "File", type: "File" }, { ...NAME, description: "If empty, the file's name" }],
        intro: "Puts a file of at most 2 MiB into the bridge's store. The device is not changed.",
        run: ([file, name], signal) => send("PUT", "data-sets/file", file, { query: { device, name: name || file.name.replace(/\.bin$/, "") }, signal }),
      }));
    patch(body,
      State !== "Idle" && h("section.panel.transfer", { role: "status" },
        h("strong", State === "Running" ? "Transfer" : "Last transfer"), badge(TONES[State], State), size(Bytes), h("span.fault", cause),
        State === "Running" && [h("progress"), action("Cancel", "Cancel", { verb: "Cancel the transfer", confirm: sure("A cancelled download can leave the device with half a data set.") })]),
      h("section.panel", data.stored.length
        ? table(["Name", "Size ", "Stored", "SHA-256", ""], data.stored.map(row))
        : empty(`The store holds nothing for ${device} yet.`)),
      versions && panel(`Versions of ${versions[0]?.name}`, table(["Version", "Size ", "Stored", "SHA-256", ""], versions.map(versionRow))));
  }

  view.classList.add("data-sets");
  view.append(header("Data sets", select("Device", names, device, (chosen) => go("datasets", { device: chosen })), tools), body);
  const refresh = poll(signal, 1000, async () => {
    [data, versions] = await Promise.all([get("data-sets", { device }), opened && get("data-sets/versions", { device, name: opened })]);
    draw();
  });
}
