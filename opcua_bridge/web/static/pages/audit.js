import { address, get } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { grade, moment } from "../lib/format.js";
import { badge, deviceNames, go, header, pagedLog, select } from "../lib/widgets.js";

const row = (entry) =>
  h("tr",
    h("td.moment", moment(entry.time)),
    h("td.wrap.who", entry.user, h("small.muted", [entry.role, entry.origin].filter(Boolean).join(", "))),
    h("td.wrap.grow", h("span.muted", entry.action), " ", entry.target,
      (entry.old || entry.new) && h("small", h("code", entry.old && `${entry.old} → `, entry.new))),
    h("td.wrap.result",
      entry.result ? badge(grade(entry.result), entry.result) : badge("uncertain", "No result", "Under way, or the bridge stopped meanwhile"),
      h("small.muted", entry.message)));

export default async function audit(view, params, { signal }) {
  const query = { device: params.get("device") ?? "", refused: params.get("refused") ?? "" };
  view.append(
    header("Audit",
      select("Device", [["", "All devices"], ...(await deviceNames())], query.device, (device) => go("audit", { ...query, device })),
      select("Result", [["", "All results"], ["true", "Refused or failed"]], query.refused, (refused) => go("audit", { ...query, refused })),
      h("a.button", { href: address("audit.csv", query), download: true }, "Save as CSV")),
    pagedLog(signal, {
      headings: ["Time", "Who", "What", "Result"],
      row,
      nothing: "Nothing is recorded yet.",
      fetchPage: (before) => get("audit", { ...query, before }),
    }),
  );
}
