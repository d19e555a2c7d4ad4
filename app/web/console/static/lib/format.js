// Numbers and times as people read them. What is not known is a dash, never a zero.

export const UNKNOWN = "–";

const known = (format) => (value) => (value === null || value === undefined ? UNKNOWN : format(value));
const number = (options) => new Intl.NumberFormat("en-US", options).format;
const moment = (options) => {
  const { format } = new Intl.DateTimeFormat(undefined, { hourCycle: "h23", ...options });
  return known((time) => format(new Date(time)));
};

const cents = number({ style: "currency", currency: "USD" });

function dollars(digits) {
  const precise = number({ style: "currency", currency: "USD", maximumSignificantDigits: digits });
  return known((amount) => (precise(amount).length > cents(amount).length ? precise(amount) : cents(amount)));
}

/** Cents, or three digits where that says more: $12.40, $0.0000412. */
export const money = dollars(3);
export const exactMoney = dollars(8);
export const count = known(number({ maximumFractionDigits: 0 }));
export const compact = known(number({ notation: "compact", maximumSignificantDigits: 3 }));
export const percent = known(number({ style: "percent", maximumSignificantDigits: 2 }));
export const plural = (amount, noun) => `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;

const threeDigits = number({ maximumSignificantDigits: 3 });
export const duration = known((ms) => {
  if (ms < 10) return `${Number(ms.toFixed(1))} ms`;
  return ms < 999.5 ? `${Math.round(ms)} ms` : `${threeDigits(ms / 1000)} s`;
});

export const clock = moment({ timeStyle: "medium" });
export const minute = moment({ timeStyle: "short" });
export const weekdayAndTime = moment({ weekday: "short", hour: "2-digit", minute: "2-digit" });
export const dateAndTime = moment({ dateStyle: "medium", timeStyle: "medium" });
export const dayAndTime = moment({ month: "short", day: "numeric", hour: "2-digit", minute: "2-digit" });
export const localDay = moment({ month: "short", day: "numeric" });
export const utcDay = moment({ month: "short", day: "numeric", timeZone: "UTC" });

export function timeAgo(time, now = Date.now()) {
  const minutes = Math.floor((now - new Date(time).getTime()) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 120) return `${minutes} min ago`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h ago` : `${Math.floor(minutes / 1440)} days ago`;
}

export function timeLeft(until) {
  const seconds = Math.max(1, Math.ceil((new Date(until).getTime() - Date.now()) / 1000));
  if (seconds < 120) return `${seconds} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 120 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
