import { get, poll, send } from "../lib/api.js";
import { ask } from "../lib/dialog.js";
import { h, patch } from "../lib/dom.js";
import { day, moment } from "../lib/format.js";
import { badge, empty, header, panel, table } from "../lib/widgets.js";

const FOLDERS = {
  rejected: ["Rejected clients", "None. A client that connects with an unknown certificate appears here."],
  trusted: ["Trusted clients", "None yet."],
  issuers: ["Issuers"],
  own: ["This server"],
};
const CHANGES = {
  trust: ["Trust", "A client with this certificate may then connect. Compare the thumbprint with the one that the client shows."],
  remove: ["Remove", "The certificate is deleted from the trust store. Clients that rely on it are disconnected."],
};

const thumbprint = (certificate) => h("code", certificate.thumbprint.toUpperCase().replace(/.{4}(?=.)/g, "$& "));

export default function certificates(view, params, { signal }) {
  const body = h("div.stack");

  function button(action, certificate) {
    const [verb, consequence] = CHANGES[action];
    const onclick = () => ask({
      title: `${verb} this certificate`,
      confirm: () => [h("p", h("strong", certificate.subject)), h("p", thumbprint(certificate)), certificate.folder === "rejected" && action === "remove" ? null : h("p.muted", consequence)],
      verb,
      quiet: true,
      run: (_, signal) => send("POST", "certificates", { action, thumbprint: certificate.thumbprint }, { signal }),
    }).then(refresh);
    return h("button", { class: action === "trust" && "primary", onclick }, verb);
  }

  function row(certificate) {
    const { folder } = certificate;
    return h("tr",
      h("td.wrap.grow", h("strong", certificate.subject), h("small.muted", certificate.application_uri), h("small", thumbprint(certificate)),
        folder === "rejected" && h("small.fault", `Refused ${moment(certificate.filed)}`, certificate.reason && `: ${certificate.reason}`),
        folder === "trusted" && certificate.reason && h("small.fault", `Refused all the same: ${certificate.reason}`)),
      h("td", day(certificate.not_after), " ", certificate.not_after < Date.now() / 1000 && badge("bad", "Expired")),
      h("td.actions", folder === "rejected" && button("trust", certificate), folder !== "own" && button("remove", certificate)));
  }

  view.classList.add("certificates");
  view.append(header("Certificates"), body);
  const refresh = poll(signal, 2000, async () => {
    const all = await get("certificates");
    patch(body, Object.entries(FOLDERS).map(([folder, [title, nothing]]) => {
      const found = all.filter((certificate) => certificate.folder === folder).sort((a, b) => b.filed - a.filed);
      if (found.length) return panel(title, table(["Certificate", "Valid until", ""], found.map(row)));
      return nothing && panel(title, empty(nothing));
    }));
  });
}
