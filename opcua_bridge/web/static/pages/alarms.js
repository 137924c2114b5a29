import { get, poll, send } from "../lib/api.js";
import { ask } from "../lib/dialog.js";
import { h, patch } from "../lib/dom.js";
import { moment, plural } from "../lib/format.js";
import { badge, deviceLink, empty, header, href, search, severityBadge, table } from "../lib/widgets.js";

function state(alarm) {
  if (alarm.doubtful) return badge("uncertain", "Active?", "The device is offline: this is what it last said");
  return alarm.active ? badge("bad", "Active") : badge("plain", "Cleared");
}

export default function alarms(view, params, { signal, session, refreshSession }) {
  const [body, all] = [h("section.panel"), h("div.tools")];
  const roleOn = (device) => (session.limited?.devices.includes(device) ? session.limited.role : session.role);
  let data;
  let filter = "";

  async function acknowledge(list) {
    await ask({
      title: list.length === 1 ? "Acknowledge the alarm" : `Acknowledge ${plural(list.length, "alarm")}`,
      intro: `${list.length === 1 ? `${list[0].message}. ` : ""}This is noted in the bridge; nothing is sent to a device.`,
      inputs: [{ name: "Comment", type: "String", description: "Optional" }],
      verb: "Acknowledge",
      quiet: true,
      async run([comment], signal) {
        while (list.length) {
          const { device, key, event } = list[0];
          const outcome = await send("POST", "acknowledge", { device, key, event, comment }, { signal });
          if (outcome.quality !== "Good") return outcome;
          list.shift();
        }
        return { quality: "Good" };
      },
    });
    refresh();
    refreshSession();
  }

  function button(label, list) {
    const allowed = list.filter((alarm) => roleOn(alarm.device) !== "observer");
    const title = allowed.length < list.length && "needs the role operator on the alarm's device";
    return h("button", { disabled: !allowed.length, title, onclick: () => acknowledge([...allowed]) }, label);
  }

  const row = (alarm) =>
    h("tr", { class: !alarm.acknowledged && "unseen" },
      h("td", state(alarm)),
      h("td", severityBadge(alarm.severity)),
      h("td", deviceLink(alarm.device)),
      h("td.wrap.grow", alarm.message),
      h("td.moment", moment(alarm.time)),
      h("td.actions", alarm.acknowledged ? h("span.muted", "Acknowledged") : button("Acknowledge", [alarm])));

  function draw() {
    const shown = data.alarms.filter((alarm) => `${alarm.device}\n${alarm.message}`.toLowerCase().includes(filter));
    patch(all, button("Acknowledge all shown", shown.filter((alarm) => !alarm.acknowledged)));
    patch(body,
      shown.length
        ? table(["State", "Severity", "Device", "Message", "Last change", ""], shown.map(row))
        : empty(data.total ? "No alarm matches." : "No alarms."),
      data.total > data.alarms.length && h("footer.muted", `The ${data.alarms.length} most urgent of ${data.total}.`));
  }

  const past = h("a.button", { href: href("events", { kind: "Alarm" }) }, "Past alarms");
  view.append(header("Alarms", search("Filter alarms", (text) => { filter = text; if (data) draw(); }), past, all), body);
  const refresh = poll(signal, 1000, async () => {
    data = await get("alarms");
    draw();
  });
}
