// A cell's shots: one value over the shots, their table, and the shot that is chosen.

import { address, get, poll } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { clock, day, plural } from "../lib/format.js";
import { RunChart } from "../lib/shot-charts.js";
import { amount, isFlagged, naming, shotDetail, stateBadges } from "../lib/shot-detail.js";
import { deviceNames, empty, go, header, href, segments, select } from "../lib/widgets.js";

const SIZES = ["50", "200", "1000"];
const CELLS_SHOWN = 4000;

const seconds = (local) => (local ? new Date(local).getTime() / 1000 : null);

export default async function shots(view, params, { signal }) {
  const names = await deviceNames((device) => device.deviceKind === "cell");
  if (!names.length) throw new Error("No shots are recorded yet. Name a machine and its devices under `cells` in the config.");
  const choice = { cell: names[0], size: SIZES[0], ...Object.fromEntries(params) };
  const { cell } = choice;
  const [tools, jobs, picker, notice, rows] = [h("div.tools"), h("div"), h("div.toolbar"), h("div.stack"), h("section.panel.shot-table")];
  const chart = new RunChart({ signal, onchoose: chooseShot });
  const overview = h("section.panel", picker, chart.element);
  const detail = shotDetail(cell, { signal, onchoose: chooseShot, onchart: (value) => choose({ value }) });
  const trail = [];
  let [data, version] = [null, ""];

  const filter = () => ({ cell, job: choice.job, start: seconds(choice.from), end: choice.to && seconds(choice.to) + 59.999 });

  /** The address follows the choice, so that it can be sent to a colleague. */
  function choose(change) {
    Object.assign(choice, change);
    history.replaceState(null, "", href("shots", choice));
    if (data) draw();
  }

  function refetch(change) {
    if (change) trail.length = 0;
    version = "";
    choose(change);
    refresh();
  }

  async function chooseShot(shot) {
    choose({ shot: shot && String(shot) });
    if (shot) await detail.show(shot);
    detail.element.hidden = !choice.shot;
    if (shot) detail.element.scrollIntoView({ block: "nearest" });
  }

  const timeField = (label, key) =>
    h("label.time", h("span.muted", label),
      h("input", { type: "datetime-local", value: choice[key], onchange: (event) => refetch({ [key]: event.target.value }) }));

  function heading(column, charted) {
    const { label, source } = naming(column);
    return h("th.number", { class: charted && "charted" },
      h("button.link", { title: `Chart ${column.name}`, onclick: () => choose({ value: column.name }) }, label),
      h("small", [source, column.unit].filter(Boolean).join(" · ")));
  }

  function row(shot, shown) {
    const { columns } = data;
    return h("tr", { "aria-selected": String(String(shot.number) === choice.shot), class: isFlagged(shot) && "flagged", onclick: () => chooseShot(shot.number) },
      h("td", h("button.link", { "aria-label": `Shot ${shot.number}` }, shot.number)),
      h("td", day(shot.time) !== day(data.now) && `${day(shot.time)} `, clock(shot.time)),
      h("td", shot.job ?? "–"),
      h("td.states", stateBadges(shot)),
      shown.map((index) => h("td.number", { class: shot.outside.includes(columns[index].name) && "fault" }, amount(shot.values[index]))));
  }

  function draw() {
    const { columns, rows: found, next } = data;
    const filled = [...columns.keys()].filter((index) => found.some((shot) => shot.values[index] !== null));
    const flagged = found.filter(isFlagged);
    const byName = (name) => columns.findIndex((column) => column.name === name);
    const peak = filled.find((index) => columns[index].name.endsWith(".LastShot.Peak"));
    const charted = byName(choice.value) >= 0 ? byName(choice.value) : (peak ?? filled.find((index) => columns[index].banded) ?? filled[0] ?? 0);
    const column = columns[charted];
    const title = (each) => `${naming(each).source}: ${naming(each).label}`;
    const known = [...new Set([...data.jobs, choice.job].filter(Boolean))];
    patch(jobs, select("Job", [["", "All jobs"], ...known], choice.job ?? "", (job) => refetch({ job })));
    patch(tools, h("a.button", { href: address("shots.csv", filter()), download: true }, "Save as CSV"));
    overview.hidden = !column;
    if (column) {
      patch(picker,
        select("Value", columns.map((each) => [each.name, title(each)]), column.name, (value) => choose({ value })),
        flagged.length > 0 && h("button.flag", { onclick: () => chooseShot(flagged[0].number) }, `${plural(flagged.length, "flagged shot")}: show ${flagged.length > 1 ? "the last" : "it"}`),
        segments(SIZES.map((size) => [size, size === SIZES[0] ? `${size} shots` : size]), choice.size, (size) => refetch({ size })));
      picker.querySelector("select").value = column.name;
      const points = found.map((shot) => ({ number: shot.number, time: shot.time, value: shot.values[charted], flagged: isFlagged(shot) }));
      chart.show({ shots: points.reverse(), unit: column.unit, label: title(column), chosen: Number(choice.shot) });
    }
    // The charted value comes first. A long page shows fewer of the others, to stay quick.
    const shown = column ? [charted, ...filled.filter((index) => index !== charted)].slice(0, Math.ceil(CELLS_SHOWN / found.length)) : [];
    const head = h("tr", ["Shot", "Time", "Job", "State"].map((text) => h("th", text)), shown.map((index) => heading(columns[index], index === charted)));
    const filtered = choice.job || choice.from || choice.to;
    patch(rows,
      found.length
        ? h("div.scroll", h("table", h("thead", head), h("tbody", found.map((shot) => row(shot, shown)))))
        : empty(filtered ? "No shot matches." : "No shot yet. One appears when the machine has ended a cycle."),
      Boolean(next || trail.length) && h("footer",
        h("button", { disabled: !trail.length, onclick: () => refetch(void trail.pop()) }, "Newer"),
        h("button", { disabled: !next, onclick: () => refetch(void (trail.at(-1) === next || trail.push(next))) }, "Older")));
  }

  detail.element.hidden = true;
  view.append(
    header("Shots", select("Cell", names, cell, (chosen) => go("shots", { cell: chosen })), jobs, timeField("From", "from"), timeField("To", "to"), tools),
    notice, overview, detail.element, rows,
  );
  const refresh = poll(signal, 1000, async () => {
    const query = () => ({ ...filter(), before: trail.at(-1), limit: choice.size });
    const asked = query();
    const answer = await get("shots", { ...asked, known: version });
    patch(notice, answer.fault && h("p.notice", `Shots are not being stored: ${answer.fault}`));
    if (!answer.rows || JSON.stringify(asked) !== JSON.stringify(query())) return;
    [data, version] = [answer, answer.version];
    draw();
  });
  if (choice.shot) chooseShot(choice.shot);
}
