// One device: its live values, writing them, and its methods.

import { get, poll } from "../lib/api.js";
import { copyButton } from "../lib/copy.js";
import { askCall, askWrite } from "../lib/dialog.js";
import { h, icon, patch } from "../lib/dom.js";
import { byName, clock, grade, moment, words } from "../lib/format.js";
import { badge, empty, href, panel, qualityBadge, reading, search } from "../lib/widgets.js";
import { askZones, columnName } from "../lib/zones.js";
import { trendable } from "./trends.js";

const FIRST = ["Status", "Job", "Parameters", "Variables"];
const ASIDE = ["Identification", "Diagnostics"];
const CHANNEL_COLUMNS = 7;
const MATCHES_SHOWN = 200;

const parentPath = (point) => point.names.slice(0, -1).join(".");

/** Points by their folder. The bits of a word become its `bits`. */
function arrange(points) {
  const byPath = new Map(points.map((point) => [point.path, { ...point, bits: [] }]));
  const groups = new Map();
  for (const point of byPath.values()) {
    const word = point.type === "Boolean" && byPath.get(parentPath(point));
    const depth = point.names[0] === "Channels" && point.names.length > 2 ? 2 : Math.min(1, point.names.length - 1);
    const folder = point.names.slice(0, depth).join(".") || "Values";
    point.label = point.names.slice(depth).join(".");
    if (word) word.bits.push(point);
    else if (folder !== "DataSets") groups.set(folder, [...(groups.get(folder) ?? []), point]);
  }
  return groups;
}

export default function device(view, params, { signal }) {
  const name = params.get("name") ?? "";
  const [title, links, body] = [h("div.identity"), h("div.tools"), h("div.stack")];
  let live, groups, commands, channel;
  let filter = "";
  let service = false;

  const write = (point) => askWrite(name, point, () => live.readings[point.path] ?? [null, "BadNotFound"]).then(refresh);

  function bit(point) {
    const [value, quality] = live.readings[point.path];
    const open = point.write && !point.write.locked;
    return h(open ? "button.bit" : "span.bit",
      { class: `${value ? "set" : ""} ${grade(quality)}`, title: `${point.description} (${value ?? quality})`, onclick: open && (() => write(point)) },
      point.names.at(-1));
  }

  function valueRow(point, label = point.label) {
    const now = live.readings[point.path];
    const id = `${name}.${point.path}`;
    const writeOnly = now[1] === "BadNotReadable" && point.write;
    const hex = point.bits.length > 0 && now[0] !== null && h("small.muted", ` 0x${now[0].toString(16).toUpperCase().padStart(4, "0")}`);
    return [
      h("tr", { class: point.bits.length > 0 && "has-bits" },
        h("td.wrap", { title: `ns=2;s=${id}` }, h("strong", label),
          h("small.muted", point.description, point.assumed && !/assumed/i.test(point.description) && " (assumed)")),
        h("td.number.wrap", !writeOnly && reading(now, point), hex),
        h("td.quality", { title: `Read ${moment(now[2])}` },
          writeOnly ? badge("plain", "Write only", now[1]) : [qualityBadge(now[1]), h("small.muted.wide", clock(now[2]))]),
        h("td.actions",
          point.write && h("button", { disabled: Boolean(point.write.locked), title: point.write.locked, "aria-label": `Set ${label}`, onclick: () => write(point) }, "Set"),
          !writeOnly && trendable(point) && h("a.button.quiet", { href: href("trends", { points: id }), title: "Trend", "aria-label": `Trend of ${label}` }, icon("trends")),
          copyButton(`ns=2;s=${id}`, `the NodeId of ${label}`, { style: ".quiet", content: icon("copy") }))),
      point.bits.length > 0 && h("tr", h("td", { colspan: 4 }, h("div.bits", point.bits.map(bit)))),
    ];
  }

  const values = (heading, rows) => panel(heading, h("div.scroll", h("table.values", h("tbody", rows))));
  const group = (folder) => values(folder.replace("Channels.", live.deviceKind === "amplifier" ? "Channel " : "Zone "), groups.get(folder).map((point) => valueRow(point)));

  const facts = (folder) =>
    groups.has(folder) && panel(folder, h("dl.facts", groups.get(folder).map((point) =>
      h("div", h("dt", { title: point.description }, words(point.label)), h("dd", reading(live.readings[point.path], point))))));

  /** All channels side by side, and the chosen one in full. */
  function channels(folders) {
    if (folders.length < 2) return folders.map(group);
    if (!folders.includes(channel)) [channel] = folders;
    const scalars = folders.flatMap((folder) => groups.get(folder)).filter((point) => !point.array && !point.label.includes("."));
    // Words with named bits come before the tuning parameters: they tell which zone is off or at fault.
    const labels = (points) => [...new Set(points.map((point) => point.label))];
    const withBits = labels(scalars.filter((point) => point.bits.length)).slice(0, 2);
    const columns = [...labels(scalars).filter((label) => !withBits.includes(label)).slice(0, CHANNEL_COLUMNS - withBits.length), ...withBits];
    const raised = (point) => point.bits.filter((one) => live.readings[one.path][0]).map((one) => one.names.at(-1)).join(", ");
    const cell = (point) => {
      const [value, quality] = live.readings[point.path];
      return reading([raised(point) || value, quality], point);
    };
    const row = (folder) =>
      h("tr.choice", { "aria-selected": String(folder === channel), onclick: () => draw((channel = folder)) },
        h("td", h("button.quiet", { "aria-label": `Show channel ${folder.split(".")[1]}` }, folder.split(".")[1])),
        columns.map((label) => {
          const point = groups.get(folder).find((candidate) => candidate.label === label);
          return h("td.number", { title: point?.description }, point && cell(point));
        }));
    const heading = (label) => {
      const point = scalars.find((candidate) => candidate.label === label);
      return h("th.number", { title: point.description }, columnName(point), point.assumed && "*", label.length <= 2 && h("small", label));
    };
    const zones = live.deviceKind !== "amplifier";
    const settings = zones ? scalars.filter((point) => point.write && point.type === "Double") : [];
    const open = settings.filter((point) => !point.write.locked);
    const setZones = () => askZones(name, open, (point) => live.readings[point.path] ?? [null, "BadNotFound"]).then(refresh);
    return [
      h("section.panel.zones-table",
        h("div.heading", h("h2", zones ? "Zones" : "Channels"),
          settings.length > 0 && h("button", { disabled: !open.length, title: !open.length && settings[0].write.locked, onclick: setZones }, "Set several zones")),
        h("div.scroll", h("table", h("thead", h("tr", h("th", zones ? "Zone" : "Channel"), columns.map(heading))), h("tbody", folders.map(row))))),
      group(channel),
    ];
  }

  function matches() {
    const found = [...groups.values()].flat().filter((point) =>
      [point, ...point.bits].some(({ path, description }) => `${path}\n${description}`.toLowerCase().includes(filter)));
    if (!found.length) return h("section.panel", empty("No value matches."));
    const heading = found.length > MATCHES_SHOWN ? `The first ${MATCHES_SHOWN} of ${found.length} matches` : "Matches";
    return values(heading, found.slice(0, MATCHES_SHOWN).map((point) => valueRow(point, point.path)));
  }

  function everything() {
    const folders = [...groups.keys()].filter((folder) => !ASIDE.includes(folder));
    if (!folders.length) return h("section.panel", empty("No values yet. They appear when the device first answers."));
    const numbered = folders.filter((folder) => folder.startsWith("Channels.")).sort(byName);
    const rest = folders.filter((folder) => !FIRST.includes(folder) && !numbered.includes(folder));
    return [channels(numbered), [...FIRST.filter((folder) => groups.has(folder)), ...rest].map(group)];
  }

  /** Commands with words of their own come first. The others are for service, and start hidden. */
  function methods() {
    function button(command, choice) {
      const { locked, title, description } = choice ?? command;
      return h("button", { disabled: Boolean(locked), title: locked || description, onclick: () => askCall(name, command, choice).then(refresh) }, title || command.path);
    }
    const part = (caption, buttons) => buttons.length > 0 && h("div.methods", { role: "group", "aria-label": caption }, caption && h("small.muted", caption), buttons);
    const named = commands.filter((command) => command.title);
    const others = commands.filter((command) => !command.title);
    const plain = (list) => list.map((command) => button(command));
    const choices = named.filter((command) => command.buttons.length).map((command) => part(command.title, command.buttons.map((choice) => button(command, choice))));
    return commands.length > 0 && panel("Commands",
      choices.slice(0, 1),
      part(choices.length ? "General" : "", plain(named.filter((command) => !command.buttons.length).sort((a, b) => b.changes - a.changes))),
      choices.slice(1),
      others.length > 0 && h("div.methods", h("button.quiet", { "aria-expanded": String(service), onclick: () => draw((service = !service)) }, service ? "Hide service methods" : "Service methods")),
      service && [
        part("Change the device", plain(others.filter((command) => command.changes))),
        part("Only read it", plain(others.filter((command) => !command.changes))),
      ]);
  }

  function draw() {
    const to = (page, label, query = { device: name }) => h("a.button", { href: href(page, query) }, icon(page), label);
    patch(title,
      h("h1", name, live.online ? badge("good", "Online") : badge("bad", "Offline"), !live.writable && badge("plain", "Read-only", "Its config lacks `writable: true`")),
      h("p.muted", [live.description, live.protocolTitle, live.address === null ? live.link : `${live.link}, address ${live.address}`].filter(Boolean).join(" · ")));
    patch(links, live.curves && to("curves", "Curves"), live.transfers && to("datasets", "Data sets"),
      to("events", "Events"), to("audit", "Audit"), to("wire", "Wire", { link: live.link }));
    patch(body,
      h("div.stack.notices", live.activeAlarms.slice(0, 5).map((alarm) => h("a.notice", { href: href("alarms") }, icon("alarms"), alarm.message, alarm.doubtful && " (last known)"))),
      h("div.columns", h("div.stack", filter ? matches() : everything()), h("div.stack", methods(), ASIDE.map(facts))));
  }

  document.title = `${name} · opcua-bridge`;
  view.append(h("header", title, h("div.tools", search("Filter values", (text) => { filter = text; if (live) draw(); }), links)), body);
  const refresh = poll(signal, 1000, async () => {
    live = await get("device", { name, layout: live?.layout });
    if (live.points) {
      groups = arrange(live.points);
      commands = live.commands.filter((command) => !command.path.startsWith("DataSets."));
    }
    draw();
  });
}
