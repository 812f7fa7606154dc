// Numbers and times as an operator reads them.

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const whole = new Intl.NumberFormat("en");

export const count = (n) => whole.format(n ?? 0);
export const amount = (n) => compact.format(n < 10 ? Math.round(n * 100) / 100 : n);
export const rate = (n) => (n === undefined ? "–" : `${amount(n < 10 ? Math.round(n * 10) / 10 : n)}/s`);
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");
export const preciseClock = (time) => `${clock(time)}.${String(new Date(time).getMilliseconds()).padStart(3, "0")}`;

export function duration(seconds) {
  if (seconds === undefined) return "–";
  if (seconds === 0) return "0";
  if (seconds < 0.0009995) return `${Math.round(seconds * 1e6)} µs`;
  return seconds < 0.9995 ? `${amount(seconds * 1e3)} ms` : `${amount(seconds)} s`;
}

// Both times come from the agent, whose clock may differ from the browser's.
export function age(since, now) {
  const seconds = Math.max(0, Math.floor((new Date(now) - new Date(since)) / 1000));
  const [minutes, hours, days] = [60, 3600, 86400].map((unit) => Math.floor(seconds / unit));
  if (days) return `${days} d ${hours % 24} h`;
  if (hours) return `${hours} h ${minutes % 60} min`;
  return minutes ? `${minutes} min` : `${seconds} s`;
}

// A Date keeps only milliseconds, and most of a transaction happens within one.
export function secondsBetween(from, to) {
  const fraction = (time) => Number(/\.\d+/.exec(time)?.[0] ?? 0);
  const second = (time) => Date.parse(time.replace(/\.\d+/, "")) / 1000;
  return second(to) - second(from) + fraction(to) - fraction(from);
}
