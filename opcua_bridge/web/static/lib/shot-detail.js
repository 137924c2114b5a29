// One shot, explained: what differs most from the shots before, and its curves over the reference.

import { address, get } from "./api.js";
import { swatch } from "./chart.js";
import { ask, call } from "./dialog.js";
import { h, icon, patch } from "./dom.js";
import { moment, number, plural, words } from "./format.js";
import { BandChart } from "./shot-charts.js";
import { badge, empty, qualityBadge, table } from "./widgets.js";

const SHOWN = 6;
/** In multiples of the earlier shots' scatter. */
const NOTABLE = 5;

const MATCHES = {
  Incomplete: ["Curves missing", "Some channels gave no curve for this cycle."],
  Ambiguous: ["Ambiguous", "A curve may be this cycle's or another's, so it is left out."],
  NoCurve: ["No curve", "No curve came for this cycle."],
  NoCycle: ["No cycle", "The machine counted no cycle for these curves."],
};
const VERDICTS = { bad: "Rejected", failed: "Failed", test_sample: "Test sample" };

export const isFlagged = (shot) => shot.outside.length > 0 || shot.verdict === "bad" || shot.verdict === "failed";

export const stateBadges = (shot) => [
  shot.outside.length > 0 ? badge("bad", "Outside band") : shot.reference !== null && badge("good", "In band"),
  VERDICTS[shot.verdict] && badge(shot.verdict === "test_sample" ? "plain" : "bad", VERDICTS[shot.verdict], "The machine's verdict"),
  MATCHES[shot.match] && badge("uncertain", ...MATCHES[shot.match]),
  shot.missed > 0 && badge("uncertain", `${shot.missed} missed before`, "Shots that have no record"),
];

/** The amplifier is named only where the cell has several. */
function channelName({ channel }, curves) {
  const [, device, place] = /^([^.]+)\.Channels\.0?(\d+)$/.exec(channel);
  return curves.every((other) => other.channel.startsWith(`${device}.`)) ? `Channel ${place}` : `${device} channel ${place}`;
}

/** A column's name for people, and the device that it comes from. */
export function naming({ name, description }) {
  const [, device, channel, rest] = /^([^.]+)\.(?:Channels\.0?(\d+)\.)?(.*)$/.exec(name);
  const last = rest.replace(/^[^.]+\./, "");
  const own = /^(LastShot|Spc)\./.test(rest) ? words(last) : description.replace(/ \(meaning assumed\)$/, "");
  const label = own && own.length <= 32 ? own : last;
  const variable = rest.startsWith("Variables.") && label !== last && last;
  return { label, source: [device, channel && `channel ${channel}`, variable].filter(Boolean).join(" ") };
}

export const amount = (value) => (value === null ? "–" : number(value, 5));

function change({ value, usual }) {
  if (value === null || usual === null) return "";
  const sign = value < usual ? "−" : "+";
  const percent = Math.abs((value / usual - 1) * 100);
  return usual ? `${sign}${percent.toFixed(percent < 10 ? 1 : 0)} %` : `${sign}${amount(Math.abs(value))}`;
}

function valueRow(each, onchart) {
  const { label, source } = naming(each);
  const tone = each.outside ? "bad" : each.score >= NOTABLE ? "uncertain" : "plain";
  return h("tr",
    h("td.wrap", h("button.link", { title: `Chart ${each.name}`, onclick: () => onchart(each.name) }, label), " ", h("small.muted", source)),
    h("td.number", h("strong", amount(each.value)), " ", h("small.muted", each.value !== null && each.unit)),
    h("td.number.muted", amount(each.usual)),
    h("td.number", change(each) && badge(tone, change(each), each.limits && `The band is ${each.limits.map(amount).join(" to ")}`)));
}

function verdict({ shot, values, curves, earlier, reference }) {
  const out = curves.filter((curve) => curve.outside).length;
  const [first] = values.filter((each) => each.score >= NOTABLE);
  const sentences = [
    first && `${naming(first).label} (${naming(first).source}) differs most: ${amount(first.value)} ${first.unit}, where ${amount(first.usual)} is usual.`,
    !first && (values.some((each) => each.usual !== null) ? `No value stands out from the ${plural(earlier, "shot")} before.` : "There are too few shots before this one to compare with."),
    out > 0 && `${out} of ${plural(curves.length, "curve")} left the band.`,
    shot.reference !== null && shot.reference !== reference?.number && `Its flag comes from the reference of that time, shot ${shot.reference}.`,
    MATCHES[shot.match]?.[1],
  ];
  return h("p.outcome", { class: isFlagged(shot) ? "bad" : first ? "uncertain" : "calm", role: "status" }, sentences.filter(Boolean).join(" "));
}

/** `show(number)` fills the element. `onchart(name)` and `onchoose(number)` tell the page. */
export function shotDetail(cell, { signal, onchart, onchoose }) {
  const [top, chips, foot, list] = [h("div"), h("div.legend"), h("footer"), h("div")];
  const chart = new BandChart({ signal });
  const plot = h("div.curve", h("div.toolbar", chips), chart.element);
  const element = h("section.panel.shot", { "aria-label": "The chosen shot" }, top, h("div.parts", list, plot), foot);
  let [data, channel, all, asked] = [null, null, false, 0];

  const markReference = ({ shot, reference }) => ask({
    title: `Make shot ${shot.number} the reference`,
    intro: `Later shots of ${shot.part ? `the part ${shot.part}` : "this cell"} are compared with it. One outside the band is flagged and raises an alarm. No part is rejected.`,
    inputs: [{ name: "Tolerance", type: "Double", description: "In percent, to each side", initial: reference?.tolerance ?? 10 }],
    verb: "Set reference",
    run: ([tolerance], abort) => call(cell, "SetReference", [String(shot.number), tolerance], abort),
    quiet: true,
  }).then(() => show(shot.number));

  const clearReference = ({ shot }) => ask({
    title: "Remove the reference",
    confirm: () => h("p", `Shots of ${shot.part ? `the part ${shot.part}` : "this cell"} are then no longer compared.`),
    verb: "Remove",
    run: (_, abort) => call(cell, "ClearReference", [shot.part], abort),
    quiet: true,
  }).then(() => show(shot.number));

  function draw() {
    const { shot, values, curves, reference, mayMark } = data;
    const curve = curves.find((each) => each.channel === channel) ?? curves.find((each) => each.outside) ?? curves[0];
    const facts = [moment(shot.time), shot.job && `job ${shot.job}`, shot.part && `part ${shot.part}`, shot.cycle !== null && `cycle ${shot.cycle}`];
    patch(top,
      h("div.title", h("h2", `Shot ${shot.number}`), stateBadges(shot), reference?.number === shot.number && badge("busy", "Reference"),
        h("small.muted", facts.filter(Boolean).join(" · ")),
        h("button.quiet", { "aria-label": "Close the shot", onclick: () => onchoose(null) }, icon("close"))),
      verdict(data));
    const first = values.filter((each, index) => all || index < SHOWN || each.outside);
    patch(list,
      values.length ? table(["Differs most", "This shot ", "Usual ", "Change "], first.map((each) => valueRow(each, onchart))) : empty("This shot has no values."),
      values.length > SHOWN && h("button.quiet.more", { onclick: () => draw((all = !all)) }, all ? "Show fewer" : `Show all ${values.length} values`));
    plot.hidden = !curve;
    patch(chips, curves.map((each) =>
      h("button.chip", { "aria-pressed": String(each === curve), onclick: () => draw((channel = each.channel)) },
        swatch(each.outside ? 4 : 0), channelName(each, curves), each.outside && h("span.fault", "outside"), each.quality !== "Good" && qualityBadge(each.quality))));
    if (curve) chart.show(curve);
    patch(foot,
      h("span.muted", reference
        ? [curve?.reference && swatch(7), `Reference: shot ${reference.number}, ± ${number(reference.tolerance)} %, set by ${reference.user}`]
        : "This part has no reference."),
      curve && h("a.button", { href: address("shot.csv", { cell, number: shot.number }), download: true }, "Save curves"),
      mayMark && reference && h("button", { onclick: () => clearReference(data) }, "Remove reference"),
      h("button", { disabled: !mayMark, title: !mayMark && "This needs the role engineer", onclick: () => markReference(data) }, "Use as reference"));
  }

  async function show(wanted) {
    const turn = ++asked;
    try {
      const answer = await get("shot", { cell, number: wanted });
      if (turn !== asked) return;
      data = answer;
      element.classList.remove("failed");
      draw();
    } catch (error) {
      if (turn !== asked) return;
      element.classList.add("failed");
      patch(top, empty(error.message));
    }
  }

  return { element, show };
}
