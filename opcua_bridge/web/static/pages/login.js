import { get, poll, send } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { href } from "../lib/widgets.js";

function advice({ noUsers, role }) {
  if (!noUsers) return "Use your account on the OPC UA server.";
  const how = role === "engineer"
    ? ["under ", h("a", { href: href("setup") }, "Set-up")]
    : ["on the bridge's host with ", h("code", "opcua-bridge user add")];
  return ["There is no user yet. Add one ", ...how, "."];
}

export default function login(view, params, { signal, session, refreshSession }) {
  const hint = h("p.muted", advice(session));
  poll(signal, 2000, async () => patch(hint, advice(await get("session"))));
  const name = h("input", { autocomplete: "username", autocapitalize: "none", required: true });
  const password = h("input", { type: "password", autocomplete: "current-password", required: true });
  const problem = h("p.warning", { role: "alert", hidden: true });
  const button = h("button.primary", "Sign in");

  async function onsubmit(event) {
    event.preventDefault();
    button.disabled = true;
    try {
      await send("POST", "session", { name: name.value.trim(), password: password.value });
      refreshSession();
    } catch (error) {
      problem.textContent = `Not signed in: ${error.message}.`;
      problem.hidden = false;
      password.select();
    }
    button.disabled = false;
  }

  view.append(
    h("form.panel.login", { onsubmit },
      h("h1", "Sign in"),
      hint,
      h("div.field", h("label", h("span", "User"), name)),
      h("div.field", h("label", h("span", "Password"), password)),
      problem,
      button),
  );
  name.focus();
}
