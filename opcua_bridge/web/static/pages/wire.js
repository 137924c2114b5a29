// The wire monitor. The bridge keeps a link's last frames; this page gathers them into a capture.

import { get, poll } from "../lib/api.js";
import { h, patch, saveFile } from "../lib/dom.js";
import { byName, clock, moment, plural } from "../lib/format.js";
import { badge, empty, go, header, search, select, table } from "../lib/widgets.js";

const CAPTURE_FRAMES = 10_000;
const FRAMES_SHOWN = 150;
const BYTES_SHOWN = 192;

const byteCount = (frame) => Math.ceil(frame.hex.length / 3);

function row(frame) {
  const cut = byteCount(frame) > BYTES_SHOWN;
  return [
    h("tr", { class: frame.sent ? "sent" : "received" },
      h("td", clock(frame.time, { milliseconds: true })),
      h("td.number.muted", frame.gap !== null && `+${(frame.gap * 1000).toFixed(1)}`),
      h("td", frame.sent ? badge("busy", "TX", "Sent by the bridge") : badge("good", "RX", "Received")),
      h("td.number.muted", byteCount(frame)),
      h("td.wrap.grow", h("div", frame.decoded), h("code", { title: cut && frame.hex }, frame.hex.slice(0, BYTES_SHOWN * 3), cut && "…"))),
    frame.missed > 0 && h("tr", h("td.muted", { colspan: 5 }, `${plural(frame.missed, "frame")} went by unseen`)),
  ];
}

function captureText(link, frames, version) {
  const oneLine = (text) => text.replace(/\p{C}/gu, (char) => `\\u{${char.codePointAt(0).toString(16)}}`);
  const lines = frames.flatMap((frame) => [
    ...(frame.missed > 0 ? [`# ${plural(frame.missed, "frame")} missed`] : []),
    [new Date(frame.time * 1000).toISOString(), frame.sent ? "TX" : "RX", frame.hex, oneLine(frame.decoded)].join("\t"),
  ]);
  const head = ["# opcua-bridge capture, format 1", `# version ${version}`, `# link ${link.name} ${link.protocol} ${oneLine(link.url)}`];
  return `${[...head, ...lines].join("\n")}\n`;
}

export default async function wire(view, params, { signal, session }) {
  const names = (await get("index")).links.sort(byName);
  if (!names.length) throw new Error("The config names no link.");
  const name = params.get("link") ?? names[0];
  const [status, body] = [h("p.status"), h("section.panel.frames")];
  let [frames, last, link, frozen, filter] = [[], null, null, null, ""];

  function take(frame) {
    if (frame.number === last?.number && frame.time === last.time) return Object.assign(last, frame);
    const missed = last ? Math.max(0, frame.number - last.number - 1) : 0;
    last = { ...frame, missed, gap: last && !missed ? frame.time - last.time : null };
    frames.push(last);
  }

  function draw() {
    if (!link) return;
    const matching = (frozen ?? frames).filter((frame) => !filter || `${frame.decoded}\n${frame.hex}`.toLowerCase().includes(filter));
    patch(status,
      link.connected ? badge("good", "Connected") : badge("bad", "Down"),
      h("span", link.protocolTitle), h("code", link.url),
      h("span.muted", `${plural(frames.length, "frame")} captured`), frozen && badge("uncertain", "Paused"), h("span.fault", link.fault));
    patch(body, matching.length
      ? table(["Time", "Gap, ms ", "", "Bytes ", "Frame, newest first"], matching.slice(-FRAMES_SHOWN).reverse().map(row))
      : empty(filter ? "No frame matches." : "No frames yet."));
  }

  function pause(event) {
    frozen = frozen ? null : [...frames];
    event.target.textContent = frozen ? "Resume" : "Pause";
    draw();
  }

  function clear() {
    frames = [];
    frozen &&= [];
    draw();
  }

  const save = () => link && saveFile(`${name}-${moment(Date.now() / 1000).replace(/\D/g, "")}.txt`, captureText(link, frozen ?? frames, session.version));

  view.append(
    header("Wire",
      select("Link", names, name, (chosen) => go("wire", { link: chosen })),
      search("Filter frames", (text) => draw((filter = text))),
      h("button", { onclick: pause }, "Pause"), h("button", { onclick: clear }, "Clear"), h("button", { onclick: save }, "Save capture")),
    status,
    body,
  );
  poll(signal, 500, async () => {
    const answer = await get("wire", { link: name, since: last?.number });
    link = answer.link;
    if (answer.restarted) last = null;
    answer.frames.forEach(take);
    frames = frames.slice(-CAPTURE_FRAMES);
    draw();
  });
}
