// Set-up: how a client connects, one's own password, the users, and finding more devices.

import { address, get, poll, send } from "../lib/api.js";
import { copyButton } from "../lib/copy.js";
import { ask } from "../lib/dialog.js";
import { h, patch } from "../lib/dom.js";
import { day, plural } from "../lib/format.js";
import { badge, deviceNames, empty, header, panel, select, table } from "../lib/widgets.js";

const ROLES = { observer: "Observer: only looks", operator: "Operator: setpoints, jobs and alarms", engineer: "Engineer: everything" };
const newPassword = (name) => [
  { name, type: "Password", description: "8 to 128 characters" },
  { name: "Again", type: "Password", repeats: true },
];

const line = (caption, content, tool) => h("div.line", h("span.muted", caption), h("div", content), tool);

async function nodeIdPicker(names) {
  const [choices, result] = [h("div.tools"), h("div")];
  const show = (id) => patch(result, line("NodeId", h("code", `ns=2;s=${id}`), copyButton(`ns=2;s=${id}`, "the NodeId")));
  async function offer(name) {
    const { points, commands } = await get("device", { name });
    const ids = [...points, ...commands].map(({ path }) => [`${name}.${path}`, path]);
    choices.replaceChildren(select("Device", names, name, offer), select("Value or method", ids, "", show));
    show(ids[0][0]);
  }
  if (!names.length) return null;
  await offer(names[0]);
  return [line("Find a NodeId", choices), result];
}

function connection(server, picker) {
  const thumbprint = server.thumbprint.toUpperCase();
  return panel("Connect an OPC UA client",
    line("Endpoint URL", [h("code", server.url), server.local && h("small.muted", "Only a client on the bridge's own host reaches this. To change that, set ", h("code", "server.listen"), " in the config.")], copyButton(server.url, "the endpoint URL")),
    line("Security", [server.security.map((word) => (word === "none" ? "None" : "Sign and encrypt")).join(", or "),
      h("small.muted", server.anonymous ? `Without a user name, a client is an ${server.anonymous}.` : "A client needs a user name and password.")]),
    line("Server certificate", [server.subject, h("small.muted", `${server.applicationUri} · valid until ${day(server.notAfter)}`)], h("a.button", { href: address("server.der"), download: true }, "Save certificate")),
    line("Thumbprint", h("code", thumbprint.replace(/.{4}(?=.)/g, "$& ")), copyButton(thumbprint, "the thumbprint")),
    picker);
}

function account(session) {
  const onclick = () => ask({
    title: "Change your password",
    inputs: [{ name: "Old password", type: "Password", current: true }, ...newPassword("New password")],
    verb: "Change password",
    run: ([old, fresh], signal) => send("POST", "password", { old, new: fresh }, { signal }),
    success: () => "Your password is changed. Your other sessions, OPC UA clients included, have ended.",
  });
  return session.user && panel("Your account", line("Signed in as", session.user, h("button", { onclick }, "Change password")));
}

function users(signal, session, devices) {
  const element = h("section.panel");
  const change = (body, signal) => send("POST", "users", body, { signal });
  const button = (label, dialog, style = "") => h(`button${style}`, { onclick: () => ask({ verb: label, quiet: true, ...dialog }).then(refresh) }, label);
  const rights = (user) => [
    { name: "Role", states: ROLES, initial: user?.role ?? "operator" },
    { name: "Only on these devices", type: "Several", optional: true, options: [...new Set([...devices, ...(user?.devices ?? [])])], initial: user?.devices,
      description: "With none ticked, the role holds for all devices and for the bridge itself." },
  ];
  const limit = (ticked) => (ticked.length ? ticked : null);

  const row = (user) =>
    h("tr", h("td.wrap.name", h("strong", user.name), " ", user.name === session.user && badge("plain", "You")), h("td", user.role), h("td.wrap.grow", user.devices?.join(", ") ?? "all"),
      h("td.actions",
        button("Change role", { title: `Role of ${user.name}`, intro: "The user's sessions end.", inputs: rights(user), run: ([role, ticked], signal) => change({ action: "role", name: user.name, role, devices: limit(ticked) }, signal) }),
        user.name !== session.user && button("Set password", { title: `Password of ${user.name}`, intro: "The user's sessions end.", inputs: newPassword("New password"), run: ([password], signal) => change({ action: "password", name: user.name, password }, signal) }),
        button("Remove", { title: `Remove ${user.name}`, confirm: () => h("p", h("strong", user.name), " can no longer sign in, here or with an OPC UA client."), run: (_, signal) => change({ action: "remove", name: user.name }, signal) })));

  const refresh = poll(signal, 2000, async () => {
    const all = await get("users");
    patch(element,
      h("div.heading", h("h2", "Users"), button("Add user", {
        title: "Add a user",
        inputs: [{ name: "Name", type: "String" }, ...newPassword("Password"), ...rights()],
        run: ([name, password, , role, ticked], signal) => change({ action: "add", name: name.trim(), password, role, devices: limit(ticked) }, signal),
      }, ".primary")),
      all.length ? table(["Name", "Role", "Devices", ""], all.map(row)) : empty("There is no user yet."));
  });
  return element;
}

function search(signal) {
  const element = h("section.panel");
  const start = (link) => ask({
    title: `Find devices on ${link.name}`,
    intro: "Asks each address that the config does not name for its identification, and changes nothing. Polling goes on, a little slower. All addresses can take some minutes.",
    inputs: [{ name: "First address", type: "UInt16", initial: "0" }, { name: "Last address", type: "UInt16", initial: "99" }],
    verb: "Find devices",
    quiet: true,
    run: ([first, last], signal) => send("POST", "search", { link: link.name, first: Number(first), last: Number(last) }, { signal }),
  }).then(refresh);
  const stop = (link) => ask({ title: "Stop the search", quiet: true, run: (_, signal) => send("POST", "search", { link: link.name, action: "stop" }, { signal }) }).then(refresh);

  const row = (link) =>
    h("div.search", { role: "group", "aria-label": link.name },
      h("div.line", h("strong", link.name),
        h("div", link.protocolTitle, h("small.muted", link.obstacle ? `No search: ${link.obstacle}.` : link.url)),
        link.running ? h("button", { onclick: () => stop(link) }, "Stop") : !link.obstacle && h("button", { onclick: () => start(link) }, "Find devices")),
      (link.total > 0 || link.advice) && h("div.result",
        h("div.progress", link.running && h("progress", { value: link.done, max: link.total }), `Asked ${link.done} of ${link.total} addresses, and found ${plural(link.found, "new device")}.`),
        link.advice && h("p.muted.advice", link.advice),
        link.found > 0 && [
          h("pre", h("code", link.config)),
          h("div.tools", copyButton(link.config, "the config"), h("small.muted", "Paste this under ", h("code", "devices:"), ` of the link ${link.name} in your config file, and run `, h("code", "opcua-bridge reload"), ".")),
        ]));

  const refresh = poll(signal, 1000, async () => {
    const links = await get("search");
    patch(element, h("h2", "Find devices"), links.length ? links.map(row) : empty("The config names no link yet. Start with ", h("code", "opcua-bridge scan"), "."));
  });
  return element;
}

export default async function setup(view, params, { signal, session }) {
  const [server, devices] = await Promise.all([get("server"), deviceNames()]);
  const engineer = session.role === "engineer";
  view.classList.add("setup");
  view.append(header("Set-up"), h("div.stack",
    connection(server, await nodeIdPicker(devices)),
    account(session),
    engineer ? [users(signal, session, devices), search(signal)] : h("p.muted", "Managing users and finding devices need the role engineer for all devices.")));
}
