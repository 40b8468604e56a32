// Elements, and numbers as a reader would say them. Strings only ever become text nodes, never markup.
function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.flat().filter((child) => child || child === ""));
  return element;
}

const button = (text, onclick, title) =>
  make("button", { type: "button", onclick, ...(title && { title, ariaLabel: title }) }, text);

function menu(label, names, onchange) {
  const select = make("select", { ariaLabel: label, onchange: () => onchange(select.selectedIndex) });
  for (const name of names) select.add(new Option(name));
  return { select, label: make("label", {}, label, select) };
}

const factList = (rows) =>
  make(
    "dl",
    {},
    rows.filter(Boolean).flatMap(([name, value]) => [make("dt", {}, name), make("dd", {}, value)]),
  );

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const minus = (text) => text.replace("-", "−");
const whole = (value) => value.toLocaleString("en");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const percent = (share) => minus(`${Math.round(100 * share)}%`);
const toStep = (value, step) => minus(String(+value.toFixed(clamp(Math.ceil(-Math.log10(step) - 1e-9), 0, 20))));

function number(value, digits = 2) {
  const size = Math.abs(value),
    plain = size === 0 || (size >= 1e-4 && size < 1e7);
  return minus(
    value.toLocaleString("en", { maximumSignificantDigits: digits, notation: plain ? "standard" : "scientific" }),
  );
}

const amountOf = (value, unit) => `${number(value)} ${number(value) === "1" ? unit.replace(/(?<=..)s$/, "") : unit}`;

// The largest of 1, 2 or 5 times a power of ten that does not pass `limit`.
function roundNumber(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  return power * ([5, 2].find((digit) => digit * power <= limit) ?? 1);
}

const DAY = 86400000;
const DURATIONS = [
  ["year", 365.25],
  ["day", 1],
  ["hour", 1 / 24],
  ["minute", 1 / 1440],
  ["second", 1 / 86400],
];

class Words {
  constructor({ units, step, tick }) {
    Object.assign(this, units, { step, tick });
    const fields = { day: "numeric", hour: "numeric", minute: "numeric", second: "numeric", hourCycle: "h23" };
    try {
      this.clock = new Intl.DateTimeFormat("en", { ...fields, timeZone: this.zone });
    } catch {
      this.zone = "UTC";
    }
  }

  // Milliseconds by which the zone's clocks were ahead of UTC.
  offset(moment) {
    if (this.zone === "UTC") return 0;
    const local = Object.fromEntries(this.clock.formatToParts(moment).map(({ type, value }) => [type, +value]));
    const utc = new Date(moment),
      days = local.day - utc.getUTCDate();
    const hours = 24 * (Math.abs(days) > 1 ? -Math.sign(days) : days) + local.hour - utc.getUTCHours();
    return 1000 * (3600 * hours + 60 * (local.minute - utc.getUTCMinutes()) + local.second - utc.getUTCSeconds());
  }

  // A time, with no more digits than `finest` calls for.
  when(time, finest = 0) {
    if (!this.dated) return toStep(time, Math.max(finest, this.tick));
    const moment = Math.round(time * DAY);
    const [date, clock] = new Date(moment + this.offset(moment)).toISOString().split("T");
    return finest > 0.99 ? date : `${date} ${clock.slice(0, finest > 0.99 / 1440 ? 5 : 8)}`;
  }

  // At most about `count` round times within a period, each with its label.
  ticks(start, end, count) {
    const least = (end - start || 1) / count,
      multiples = (step, from, to) =>
        Array.from({ length: Math.floor(to / step) - Math.ceil(from / step) + 1 }, (_, at) => step * (Math.ceil(from / step) + at));
    if (!this.dated) return multiples(roundNumber(2.5 * least), start, end).map((time) => [time, toStep(time, least / 10)]);
    const ahead = this.offset(Math.round(start * DAY)) / DAY;
    if (least < 15) {
      const step = [1 / 1440, 1 / 144, 1 / 24, 1 / 8, 1 / 2, 1, 2, 7, 15].find((days) => days >= least);
      const label = (wall) => new Date(Math.round(wall * DAY)).toISOString().slice(0, step < 1 ? 16 : 10);
      return multiples(step, start + ahead, end + ahead).map((wall) => [wall - ahead, label(wall).replace("T", " ")]);
    }
    const step = [1, 2, 3, 6].find((months) => 30.4 * months >= least) ?? 12 * Math.max(roundNumber(least / 146), 1);
    return multiples(step, 1970 * 12 + start / 30.437 - 1, 1970 * 12 + end / 30.437 + 1)
      .map((month) => new Date(new Date(0).setUTCFullYear(0, month)))
      .map((date) => [date / DAY - ahead, date.toISOString().slice(0, step < 12 ? 7 : 4)])
      .filter(([time]) => time >= start && time <= end);
  }

  coordinate(value, axis, step = this.step) {
    if (!this.geographic) return toStep(value, step);
    const angle = axis ? value : value - 360 * Math.round(value / 360),
      size = toStep(Math.abs(angle), step);
    return `${size}°${size === "0" || size === "180" ? "" : ["WE", "SN"][axis][+(angle > 0)]}`;
  }

  where(x, y, step) {
    const [across, up] = [this.coordinate(x, 0, step), this.coordinate(y, 1, step)];
    return this.geographic ? `${up}, ${across}` : `x ${across}, y ${up}`;
  }

  duration(lag) {
    if (!this.dated) return amountOf(lag, this.time);
    const [unit, length] = DURATIONS.find(([, days]) => lag >= 0.999 * days) ?? DURATIONS.at(-1);
    const amount = number(lag / length, lag / length < 99.5 ? 2 : 3);
    return `${amount} ${unit}${amount === "1" ? "" : "s"}`;
  }

  // `length` is in Leaflet's unit, which on the globe is the metre.
  distance(length) {
    if (!this.geographic) return amountOf(length, this.space);
    return length < 995 ? `${number(length)} m` : `${number(length / 1000)} km`;
  }
}
