// Values, times and statuses as people read them.

const two = (number) => String(number).padStart(2, "0");

export const byName = new Intl.Collator("en", { numeric: true }).compare;

export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export const number = (value, digits = 8) =>
  Number.isInteger(value) ? String(value) : String(Number(value.toPrecision(digits)));

export function day(seconds) {
  const date = new Date(seconds * 1000);
  return `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())}`;
}

export function clock(seconds, { milliseconds = false } = {}) {
  const date = new Date(seconds * 1000);
  const text = [date.getHours(), date.getMinutes(), date.getSeconds()].map(two).join(":");
  return milliseconds ? `${text}.${String(date.getMilliseconds()).padStart(3, "0")}` : text;
}

export const moment = (seconds) => `${day(seconds)} ${clock(seconds)}`;

/** The two largest units: "3 h 20 min". */
export function duration(seconds) {
  const whole = Math.round(seconds);
  const parts = [[Math.floor(whole / 86400), "d"], [Math.floor(whole / 3600) % 24, "h"], [Math.floor(whole / 60) % 60, "min"], [whole % 60, "s"]];
  const first = parts.findIndex(([count]) => count);
  return first < 0 ? "< 1 s" : parts.slice(first, first + 2).filter(([count]) => count).map((part) => part.join(" ")).join(" ");
}

export const size = (bytes) => (bytes < 10_000 ? `${bytes} B` : `${(bytes / 1000).toFixed(1)} kB`);

/** `spec` may give `states`, the texts of an enumeration. */
export function text(value, spec = {}) {
  if (value === null || value === undefined) return "–";
  if (Array.isArray(value)) return value.map((item) => text(item)).join(", ") || "–";
  if (typeof value === "object") return plural(value.count, "value");
  if (typeof value === "number") return spec.states?.[value] ?? number(value);
  if (spec.type === "DateTime") return moment(Date.parse(value) / 1000);
  return String(value) || "–";
}

export const withUnit = (value, spec) => [text(value, spec), value !== null && spec.unit].filter(Boolean).join(" ");

/** good, uncertain or bad. */
export const grade = (quality) => /^(Good|Uncertain)/.exec(quality)?.[1].toLowerCase() ?? "bad";

const SHORT = { UncertainNoCommunicationLastUsableValue: "Last known", BadWaitingForInitialData: "Not read yet" };

/** BadSensorFailure is "Sensor failure". */
export const qualityText = (quality) => SHORT[quality] ?? words(quality.replace(/^(Bad|Uncertain)(?=.)/, ""));

export const words = (name) =>
  name.replace(/(?<=[a-z])[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`).replace(/^(Ip|Mac)(?= )/, (word) => word.toUpperCase());
