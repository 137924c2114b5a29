import { get } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { moment, text, words } from "../lib/format.js";
import { deviceLink, deviceNames, go, header, pagedLog, select, severityBadge } from "../lib/widgets.js";

const KINDS = {
  Alarm: "Alarm",
  ParameterChange: "Parameter change",
  SpcSample: "SPC sample",
  DataSetTransfer: "Data set transfer",
  ServiceRequest: "Service request",
  Emergency: "Emergency",
};

function details({ kind, fields }) {
  if (kind === "SpcSample") return (fields.Names ?? []).map((name, index) => [name, text(fields.Values?.[index])]);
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
  const query = { device: params.get("device") ?? "", kind: params.get("kind") ?? "" };
  view.append(
    header("Events",
      select("Device", [["", "All devices"], ...(await deviceNames())], query.device, (device) => go("events", { ...query, device })),
      select("Kind", [["", "All kinds"], ...Object.entries(KINDS)], query.kind, (kind) => go("events", { ...query, kind }))),
    pagedLog(signal, {
      headings: ["Time", "Device", "Kind", "Severity", "Event"],
      row,
      nothing: "No events.",
      fetchPage: (before) => get("events", { ...query, before }),
    }),
  );
}
