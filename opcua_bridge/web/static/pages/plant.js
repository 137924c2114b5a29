// The plant at a glance: a card or a row for each device, and the links.

import { address, get, poll } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { byName, grade, plural, text } from "../lib/format.js";
import { badge, deviceLink, empty, header, href, panel, reading, search, segments, table } from "../lib/widgets.js";

const CARDS_UP_TO = 24;
const LINKS_UP_TO = 12;

const grouped = (count) => String(count).replace(/\B(?=(\d{3})+$)/g, "\u202f");
const troubled = (device) => !device.online || device.alarms > 0;
const down = (link) => link.stalled || !link.connected;

function state(device) {
  if (!device.online) return badge("bad", "Offline");
  return device.status ? badge(device.status.tone, device.status.text) : badge("good", "Online");
}

const alarmBadge = (device) => device.online && device.alarms > 0 && badge("bad", plural(device.alarms, "alarm"));

const label = (value) => [value.label, value.assumed && h("abbr", { title: "This meaning is assumed" }, "*")];

function sparkline(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const points = values.map((value, index) => `${index} ${(39 - ((value - low) / (high - low || 1)) * 38).toFixed(1)}`);
  const last = values.length - 1;
  return h("svg.spark", { viewBox: `0 0 ${last} 40`, preserveAspectRatio: "none", role: "img", "aria-label": "The last shot" },
    h("path.area", { d: `M0 40L${points.join("L")}L${last} 40z` }), h("path", { d: `M${points.join("L")}` }));
}

function zones({ zones: list, zoneCount }) {
  const cell = ({ label: name, reading: [value, quality], unit }) =>
    h("span", { class: grade(quality), title: `${name}: ${text(value)} ${unit}, ${quality}` },
      h("small", name), typeof value === "number" ? value.toFixed(1) : "–", grade(quality) === "uncertain" && "?");
  const caption = `${list.length < zoneCount ? `${list.length} of ` : ""}${plural(zoneCount, "zone")}, actual ${list[0].unit}`;
  return h("div", h("small.muted", label({ ...list[0], label: caption })), h("div.zones", list.map(cell)));
}

function card(device) {
  const { progress } = device;
  const cell = device.deviceKind === "cell";
  return h("a.card", { href: cell ? href("shots", { cell: device.name }) : href("device", { name: device.name }), class: troubled(device) && "troubled" },
    h("div.title", h("h2", device.name), state(device)),
    h("p.muted", device.description || device.kind),
    h("dl", device.values.map((value) => h("div", { class: typeof value.reading[0] === "string" && value.reading[0].length > 6 && "whole" }, h("dt", label(value)), h("dd", reading(value.reading, value))))),
    progress && h("div.progress", h("progress", { value: progress.done, max: progress.target }), h("small", `${grouped(progress.done)} of ${grouped(progress.target)}`)),
    device.zones && zones(device),
    device.spark && sparkline(device.spark),
    !device.online && h("p.fault", device.error),
    h("footer", cell ? "Cell · shot records" : `${device.protocolTitle} · ${device.link}${device.address === null ? "" : ` · address\u00a0${device.address}`}`, alarmBadge(device)));
}

const row = (device) =>
  h("tr",
    h("td", h("strong", deviceLink(device.name))),
    h("td", state(device), " ", alarmBadge(device)),
    h("td.muted.prose", device.description || device.kind),
    h("td.wrap", device.online
      ? h("div.pairs", device.values.map((value) => h("span", h("small", label(value)), " ", reading(value.reading, value))),
          device.zones && h("small", plural(device.zoneCount, "zone")))
      : h("span.fault", device.error)),
    h("td.muted.wide", device.link));

function linkRow(link) {
  return h("tr",
    h("td", h("a", { href: href("wire", { link: link.name }) }, link.name)),
    h("td", link.stalled ? badge("bad", "Stalled") : link.connected ? badge("good", "Connected") : badge("bad", "Down")),
    h("td", link.protocolTitle),
    h("td.wrap", h("code", link.url), link.fault && h("div.fault", link.fault)));
}

function summary({ devices, links }) {
  const tile = (caption, figure, bad, page) => h(page ? "a.tile" : "div.tile", { class: bad && "bad", href: page && href(page) }, h("strong", figure), caption);
  const part = (caption, all, test) => tile(caption, `${all.filter(test).length} / ${all.length}`, !all.every(test));
  const machines = devices.filter((device) => device.deviceKind === "machine");
  const alarms = devices.reduce((sum, device) => sum + device.alarms, 0);
  return h("div.tiles",
    part("devices online", devices.filter((device) => device.deviceKind !== "cell"), (device) => device.online),
    machines.length > 0 && tile("machines producing", `${machines.filter((device) => device.status?.producing).length} / ${machines.length}`),
    part("links up", links, (link) => !down(link)),
    tile(alarms === 1 ? "active alarm" : "active alarms", alarms, alarms > 0, "alarms"));
}

export default function plant(view, params, { signal }) {
  const [body, switches] = [h("div.stack"), h("div.tools")];
  const choice = { filter: "", only: "all", layout: sessionStorage.getItem("layout") };
  let data;

  function choose(change) {
    Object.assign(choice, change);
    if (change.layout) sessionStorage.setItem("layout", change.layout);
    if (data) draw();
  }

  function draw() {
    const layout = choice.layout ?? (data.devices.length > CARDS_UP_TO ? "list" : "cards");
    const shown = data.devices
      .filter((device) => choice.only === "all" || troubled(device))
      .filter((device) => [device.name, device.description, device.kind, device.link].join("\n").toLowerCase().includes(choice.filter))
      .sort((a, b) => byName(a.protocol, b.protocol) || byName(a.name, b.name));
    const many = data.links.length > LINKS_UP_TO;
    const links = many ? data.links.filter(down) : data.links;
    patch(switches,
      segments([["all", "All"], ["troubled", "Needs attention"]], choice.only, (only) => choose({ only })),
      segments([["cards", "Cards"], ["list", "List"]], layout, (value) => choose({ layout: value })));
    let devices;
    if (!shown.length) devices = h("section.panel", empty(data.devices.length ? "No device matches." : ["The config names no device yet. Find some with ", h("code", "opcua-bridge scan"), "."]));
    else if (layout === "cards") devices = h("div.cards", shown.map(card));
    else devices = h("section.panel.device-list", table(["Device", "State", "Description", "Values", "Link"], shown.map(row)));
    const faults = Object.entries(data.faults).map(([service, fault]) => h("p.notice", `The ${service.replaceAll("_", " ")} has a fault: ${fault}`));
    const warnings = Object.entries(data.warnings).map(([service, warning]) => h("p.notice", `Warning from the ${service}: ${warning}`));
    patch(body, h("div.stack.notices", faults, warnings), summary(data), devices,
      links.length > 0 && panel(many ? "Links that are down" : "Links", table(["Link", "State", "Protocol", "Address"], links.map(linkRow))));
  }

  const tagLists = [["tags.csv", "Tags as CSV"], ["tags.xml", "Tags as NodeSet"]].map(([file, label]) =>
    h("a.button", { href: address(file), download: true }, label));
  view.append(header("Plant", search("Filter devices", (filter) => choose({ filter })), switches, ...tagLists), body);
  poll(signal, 1000, async () => {
    data = await get("plant");
    draw();
  });
}
