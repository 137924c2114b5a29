// The frame around the pages: navigation, the account, and which page the address names.

import { get, poll, send } from "./lib/api.js";
import { h, icon, patch } from "./lib/dom.js";
import { href } from "./lib/widgets.js";
import alarms from "./pages/alarms.js";
import audit from "./pages/audit.js";
import certificates from "./pages/certificates.js";
import curves from "./pages/curves.js";
import datasets from "./pages/datasets.js";
import device from "./pages/device.js";
import events from "./pages/events.js";
import login from "./pages/login.js";
import plant from "./pages/plant.js";
import setup from "./pages/setup.js";
import shots from "./pages/shots.js";
import trends from "./pages/trends.js";
import wire from "./pages/wire.js";

// A page is called with its element, the address's parameters, and a context whose `signal`
// aborts when the page is left.
const PAGES = {
  plant: { title: "Plant", show: plant },
  shots: { title: "Shots", show: shots },
  trends: { title: "Trends", show: trends },
  curves: { title: "Curves", show: curves },
  alarms: { title: "Alarms", show: alarms },
  events: { title: "Events", show: events },
  audit: { title: "Audit", show: audit },
  datasets: { title: "Data sets", show: datasets },
  certificates: { title: "Certificates", show: certificates, engineer: true },
  wire: { title: "Wire", show: wire, engineer: true },
  setup: { title: "Set-up", show: setup },
  device: { title: "Device", show: device, under: "plant" },
  login: { title: "Sign in", show: login, under: "login" },
};

let session = null;
let current = "";
let leave = new AbortController();

async function route() {
  if (!session) return;
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  current = Object.hasOwn(PAGES, path) ? path : "plant";
  if (!session.role) current = "login";
  else if (current === "login" && session.user) return location.replace(href("plant"));
  leave.abort();
  leave = new AbortController();
  const { signal } = leave;
  const page = PAGES[current];
  const view = h("main");
  document.querySelector("main").replaceWith(view);
  document.title = `${page.title} · opcua-bridge`;
  scrollTo(0, 0);
  drawFrame();
  try {
    if (page.engineer && session.role !== "engineer") throw new Error("This page needs the role engineer.");
    await page.show(view, new URLSearchParams(query), { signal, session, refreshSession });
  } catch (error) {
    if (!signal.aborted) patch(view, h("header", h("h1", page.title)), h("p.panel.empty", error.message));
  }
}

function drawFrame() {
  const here = PAGES[current].under ?? current;
  const listed = Object.entries(PAGES).filter(([, page]) => session.role && !page.under);
  patch(
    document.querySelector("nav"),
    listed.map(([name, page]) =>
      h("a", { href: href(name), "aria-current": name === here && "page" },
        icon(name),
        page.title,
        name === "alarms" && session.unacknowledged > 0 &&
          h("span.count", { title: "Not acknowledged" }, session.unacknowledged))),
  );
  patch(
    document.getElementById("account"),
    session.role && [
      h("div", h("strong", session.user ?? "Anonymous"), h("small", session.limited ? `${session.limited.role} on ${session.limited.devices.join(", ")}` : session.role)),
      session.user ? h("button", { onclick: signOut }, "Sign out") : h("a.button", { href: href("login") }, "Sign in"),
    ],
  );
}

async function signOut() {
  await send("DELETE", "session");
  refreshSession();
}

const refreshSession = poll(new AbortController().signal, 2000, async () => {
  const before = session;
  session = await get("session");
  if (before?.user === session.user && before?.role === session.role) drawFrame();
  else route();
});

addEventListener("hashchange", route);
