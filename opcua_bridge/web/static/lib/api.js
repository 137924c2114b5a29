// Talking to the bridge.

const READ_MS = 8000;
const COMMAND_MS = 40_000;

export class Refusal extends Error {}

export function address(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null && value !== undefined && value !== "");
  return `api/${path}${given.length ? `?${new URLSearchParams(given)}` : ""}`;
}

async function request(url, options, milliseconds, signal) {
  const abort = new AbortController();
  const stop = () => abort.abort();
  const timer = setTimeout(stop, milliseconds);
  signal?.addEventListener("abort", stop);
  try {
    const response = await fetch(url, { ...options, signal: abort.signal });
    const json = response.headers.get("Content-Type")?.startsWith("application/json");
    if (!json) throw new Error("not the bridge's answer");
    const body = await response.json();
    if (!response.ok) throw new Refusal(body.error);
    return body;
  } catch (error) {
    throw error instanceof Refusal ? error : new Error("the bridge does not answer");
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", stop);
  }
}

export const get = (path, query) => request(address(path, query), {}, READ_MS);

/** `body` is JSON, or a file. */
export function send(method, path, body, { query, signal } = {}) {
  const options = {
    method,
    headers: { "X-Requested-With": "console" },
    body: body instanceof Blob ? body : JSON.stringify(body),
  };
  return request(address(path, query), options, COMMAND_MS, signal);
}

// While a refresh fails or is late, what the page shows is old, and must not look live.
const LATE_MS = 3000;
const troubles = new Map();

function report(source, cause) {
  if (cause) troubles.set(source, cause);
  else troubles.delete(source);
  const [first] = troubles.values();
  const banner = document.getElementById("trouble");
  banner.hidden = !first;
  banner.textContent = first ? `Not live: ${first}.` : "";
  document.body.classList.toggle("not-live", Boolean(first));
}

/**
 * Run `refresh` now, and every `milliseconds` while the tab is visible, until `signal` aborts.
 * Returns a function that runs it at once.
 */
export function poll(signal, milliseconds, refresh) {
  let timer, running, again;
  async function run() {
    clearTimeout(timer);
    if (signal.aborted || document.hidden) return;
    if (running) return void (again = true);
    running = true;
    const late = setTimeout(() => signal.aborted || report(run, "the bridge is slow to answer"), LATE_MS);
    const cause = await refresh().then(() => "", (error) => error.message);
    clearTimeout(late);
    report(run, !signal.aborted && cause);
    timer = setTimeout(run, again ? 0 : milliseconds);
    running = again = false;
  }
  document.addEventListener("visibilitychange", run, { signal });
  signal.addEventListener("abort", () => report(run, ""));
  queueMicrotask(run);
  return run;
}
