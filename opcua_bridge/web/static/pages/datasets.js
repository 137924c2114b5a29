// A device's data sets: between the device and the bridge's store, and between the store and files.

import { address, get, poll, send } from "../lib/api.js";
import { compare, comparisonSummary, comparisonTable, loadConfirmation, nameOfFile } from "../lib/data-set-dialogs.js";
import { ask, call } from "../lib/dialog.js";
import { h, patch } from "../lib/dom.js";
import { byName, moment, size } from "../lib/format.js";
import { badge, empty, go, header, panel, select, table } from "../lib/widgets.js";

const TONES = { Running: "busy", Done: "good", Failed: "bad" };

export default async function datasets(view, params, { signal, session }) {
  const all = (await get("index")).devices.filter((each) => each.dataSets).sort((a, b) => byName(a.name, b.name));
  if (!all.length) throw new Error("No device has data sets.");
  const able = all.filter((each) => each.transfers);
  const device = params.get("device") ?? (able.find((each) => each.deviceKind === "machine") ?? able[0] ?? all[0]).name;
  const [tools, body] = [h("div.tools"), h("div.stack")];
  const mayCopy = (session.limited ?? session).role === "engineer";
  let data, opened, versions;

  /** A button for a method under DataSets. `fixed` are the inputs that the dialog does not ask for. */
  function action(label, method, { fixed = [], ...dialog }, style = "") {
    const command = data.commands[method];
    if (!command || command.obstacle) return null;
    const run = (values, signal) => call(device, `DataSets.${method}`, [...fixed, ...values], signal);
    const onclick = () => ask({ title: label, verb: label, quiet: true, run, ...dialog }).then(refresh);
    return h(`button${style}`, { disabled: Boolean(command.locked), title: command.locked, onclick }, label);
  }

  const edit = (target, name, inputs, signal) => send("POST", "data-sets/edit", { device: target, action: name, inputs }, { signal });
  const nameLimit = () => data.commands.StartDownload.inputs[0].maxLength;
  const nameInput = (initial, name = "Name") =>
    ({ name, type: "String", initial, maxLength: nameLimit(), description: nameLimit() && `${device} takes at most ${nameLimit()} characters` });
  const sure = (...sentence) => () => h("p", sentence);
  const save = ({ name, version }) =>
    h("a.button", { href: address("data-sets/file", { device, name, version }), download: true }, "Save file");
  const facts = (entry) => [
    h("td.number", size(entry.size)),
    h("td.wrap.grow", moment(entry.time), h("small.muted", entry.source)),
    h("td.wide", h("code", { title: entry.sha256 }, entry.sha256.slice(0, 10))),
  ];

  function askCopy({ name }, targets) {
    return ask({
      title: `Copy ${name}`,
      intro: "Copies it within the bridge's store. No device is changed. A name that is in use gets a new version.",
      inputs: [{ name: "To device", states: Object.fromEntries(targets.map((each) => [each.name, each.name])) }, { name: "Name", type: "String", initial: name }],
      verb: "Copy",
      run: ([target, newName], signal) => edit(target, "CopyFrom", [device, name, newName], signal).then((outcome) => ({ ...outcome, target })),
      success: ({ target }) => `It is now among the data sets of ${target}.`,
    });
  }

  /** With the set's earlier versions, this device's other sets, and those of devices of its kind. */
  async function askCompare({ name, version }) {
    const kind = all.find((each) => each.name === device)?.deviceKind;
    const others = [];
    for (const each of able.filter((one) => one.name !== device && one.deviceKind === kind)) {
      const { stored } = await get("data-sets", { device: each.name }).catch(() => ({ stored: [] }));
      others.push(...stored.map((entry) => ({ ...entry, device: each.name })));
    }
    const candidates = [...versions.filter((entry) => entry.version !== version), ...[...data.stored.filter((entry) => entry.name !== name), ...others].filter((entry) => !entry.deleted)]
      .map((entry) => ({ device: entry.device ?? device, name: entry.name, version: entry.version }));
    const states = Object.fromEntries(candidates.map((each, index) => [index, `${each.device}: ${each.name}, version ${each.version}`]));
    return ask({
      title: `Compare ${name}`,
      inputs: candidates.length ? [{ name: "With", states }] : [],
      verb: "Compare",
      run: async ([index]) => (candidates.length ? compare({ device, name, version }, candidates[index]) : { quality: "Nothing to compare", message: "The store holds no other version or data set." }),
      success: comparisonSummary,
      details: comparisonTable,
    });
  }

  const row = (entry) =>
    h("tr", { "aria-selected": String(entry.name === opened) },
      h("td.wrap.name", h("strong", entry.name), " ", entry.deleted && badge("plain", "Deleted"), entry.note && h("small.muted", entry.note),
        !entry.deleted && entry.name.length > (nameLimit() ?? 64) && !entry.notes.program && h("small.fault", `Rename it to load it: at most ${nameLimit()} characters`)),
      facts(entry),
      h("td.actions",
        !entry.deleted && [
          action("Load into device", "StartDownload", { fixed: [entry.name], confirm: () => loadConfirmation(device, entry.name) }),
          save(entry),
        ],
        h("button", { "aria-expanded": String(entry.name === opened), onclick: () => refresh((opened = opened === entry.name ? null : entry.name)) }, "More")));

  const versionRow = (entry, index) =>
    h("tr", h("td", entry.version, " ", index === 0 && !entry.deleted && badge("good", "Current")), facts(entry),
      h("td.actions", save(entry),
        (index > 0 || entry.deleted) && action("Restore", "Restore", {
          fixed: [entry.name, String(entry.version)],
          confirm: sure(`This makes version ${entry.version} the current one in the store. The device is not changed.`),
        })));

  function details(entry) {
    const { name } = entry;
    const targets = able.filter((each) => each.name !== device);
    const rename = async ([newName], signal) => {
      const outcome = await edit(device, "Rename", [name, newName], signal);
      if (outcome.quality === "Good") opened = newName;
      return outcome;
    };
    return panel(name,
      h("div.tools.inset",
        action("Rename", "Rename", { inputs: [nameInput(name, "New name")], run: rename }),
        action("Note", "SetNote", {
          inputs: [{ name: "Note", type: "String", initial: entry.note, maxLength: 500, description: "Such as the mould and the material" }],
          verb: "Save",
          run: ([note], signal) => edit(device, "SetNote", [name, note], signal),
        }),
        !entry.deleted && targets.length > 0 && h("button", { disabled: !mayCopy, title: !mayCopy && "needs the role engineer", onclick: () => askCopy(entry, targets) }, "Copy to another device"),
        h("button", { onclick: () => askCompare(entry) }, "Compare"),
        !entry.deleted && action("Delete", "Delete", { fixed: [name], confirm: sure("This takes ", h("strong", name), " off the list. Its versions stay, and can be restored.") })),
      table(["Version", "Size ", "Stored", "SHA-256", ""], versions.map(versionRow)));
  }

  function draw() {
    const { State, Bytes, Error: cause } = data.transfer;
    const obstacle = data.commands.StartUpload?.obstacle;
    const chosen = versions?.[0]?.name === opened && data.stored.find((entry) => entry.name === opened);
    patch(tools,
      action("Save from device", "StartUpload", { inputs: [nameInput(data.suggestedName)], intro: `Uploads from ${device} into the bridge's store. The device is not changed.` }, ".primary"),
      !obstacle && action("Add a file", "Put", {
        inputs: [{ name: "File", type: "File", fills: (file) => nameOfFile(file, all.map((each) => each.name), nameLimit()) }, nameInput("")],
        intro: "Puts a file of at most 2 MiB into the bridge's store. The device is not changed.",
        run: ([file, name], signal) => send("PUT", "data-sets/file", file, { query: { device, name }, signal }),
      }));
    patch(body,
      obstacle && h("p.warning", `Nothing can be saved from or loaded into ${device}: ${obstacle}.`),
      State !== "Idle" && h("section.panel.transfer", { role: "status" },
        h("strong", State === "Running" ? "Transfer" : "Last transfer"), badge(TONES[State], State), size(Bytes), h("span.fault", cause),
        State === "Running" && [h("progress"), action("Cancel", "Cancel", { verb: "Cancel the transfer", confirm: sure("A cancelled download can leave the device with half a data set.") })]),
      h("section.panel", data.stored.length
        ? table(["Name", "Size ", "Stored", "SHA-256", ""], data.stored.map(row))
        : empty(`The store holds nothing for ${device} yet.`)),
      chosen && details(chosen));
  }

  const names = all.filter((each) => each.transfers || each.storedSets || each.name === device).map((each) => each.name);
  view.classList.add("data-sets");
  view.append(header("Data sets", select("Device", names, device, (chosen) => go("datasets", { device: chosen })), tools), body);
  const refresh = poll(signal, 1000, async () => {
    [data, versions] = await Promise.all([get("data-sets", { device }), opened && get("data-sets/versions", { device, name: opened })]);
    draw();
  });
}
