import { address, get } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { duration, moment, text, words } from "../lib/format.js";
import { deviceLink, deviceNames, go, header, pagedLog, select, severityBadge, timeRange } from "../lib/widgets.js";

const KINDS = {
  ProductionChange: "Start or stop",
  JobChange: "Job change",
  Alarm: "Alarm",
  ParameterChange: "Parameter change",
  DataSetTransfer: "Data set transfer",
  ServiceRequest: "Service request",
  Emergency: "Emergency",
  SpcSample: "SPC sample",
  Shot: "Shot",
};

function details({ kind, fields }) {
  if (kind === "SpcSample") return (fields.Names ?? []).map((name, index) => [name, text(fields.Values?.[index])]);
  if (kind === "JobChange") return [];
  if (kind === "ProductionChange") return fields.Before ? [["Before", fields.Before + (fields.Seconds === null ? "" : `, for ${duration(fields.Seconds)}`)]] : [];
  if (kind === "Shot") fields = { Job: fields.JobNumber, Cycle: fields.Cycle, Verdict: fields.Verdict };
  if (kind === "Alarm") {
    const state = `${fields.Active ? "active" : "cleared"}${fields.Acknowledged ? ", acknowledged" : ""}`;
    fields = { State: state, User: fields.User, Comment: fields.Comment };
  }
  if (kind === "ParameterChange") {
    // The message has the rest.
    fields = { Parameter: fields.ParameterText, Originator: fields.Originator, User: fields.User, ChangeTime: fields.ChangeTime, Cycle: fields.Cycle };
  }
  return Object.entries(fields)
    .filter(([, value]) => (value ?? "") !== "")
    .map(([name, value]) => [words(name), text(value, { type: name.endsWith("Time") && "DateTime" })]);
}

const row = (event) =>
  h("tr",
    h("td.moment", moment(event.time)),
    h("td", deviceLink(event.device)),
    h("td.prose", KINDS[event.kind] ?? words(event.kind)),
    h("td", severityBadge(event.severity)),
    h("td.wrap.grow", event.message, h("div.pairs.fine", details(event).map(([name, value]) => h("span", h("small", name), " ", value)))));

export default async function events(view, params, { signal }) {
  const query = Object.fromEntries(["device", "kind", "cycles", "start", "end", "search"].map((name) => [name, params.get(name) ?? ""]));
  const asked = { ...query, cycles: Boolean(query.cycles) };
  const change = (next) => go("events", { ...query, ...next });
  const range = timeRange((start, end) => change({ start, end, search: searchField.value.trim() }), { open: true });
  range.show(Number(query.start), Number(query.end));
  const searchField = h("input", { type: "search", value: query.search, maxlength: 200, placeholder: "Search", "aria-label": "Search", oninput: () => searchField.value || change({ search: "" }) });
  range.element.prepend(searchField);
  const cycles = h("button", { "aria-pressed": String(asked.cycles), disabled: Boolean(query.kind), title: "The events that come with every cycle", onclick: () => change({ cycles: asked.cycles ? "" : "1" }) }, "Show cycles");

  async function fetchPage(before) {
    const page = await get("events", { ...asked, before });
    return page.searched ? { ...page, note: `Nothing back to ${moment(page.searched)}. Older searches on from there.` } : page;
  }

  view.append(
    header("Events",
      select("Device", [["", "All devices"], ...(await deviceNames())], query.device, (device) => change({ device })),
      select("Kind", [["", "All kinds"], ...Object.entries(KINDS)], query.kind, (kind) => change({ kind })),
      h("div.segments", cycles),
      h("a.button", { href: address("events.csv", asked), download: true }, "Save as CSV")),
    range.element,
    // A search may read thousands of events, so it is repeated less often.
    pagedLog(signal, { headings: ["Time", "Device", "Kind", "Severity", "Event"], row, nothing: "No events.", fetchPage, milliseconds: query.search ? 30_000 : 2000 }),
  );
}
