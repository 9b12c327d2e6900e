// Times in the site's zone, whatever the browser's is, and numbers with their units.

import { h } from "./dom.js";
import { model } from "./model.js";
import { levelName, message, t } from "./words.js";

const SHARES = /fraction|groundwater_ratio|probability|chance|saturation|fs_drop_max$/;
const SENSED = /_(m|vwc|deg|broken|c)(_per_h)?$/;
const SENSOR_UNITS = { m: " m", vwc: " m³/m³", deg: "°", c: " °C" };
const formats = new Map();

export const toSeconds = (time) => Date.parse(time) / 1000;

function format(seconds, options) {
  const key = model.language + JSON.stringify(options);
  if (!formats.has(key)) {
    const locale = message("format.page_locale");
    const all = { timeZone: model.site?.timezone, hourCycle: "h23", ...options };
    formats.set(key, new Intl.DateTimeFormat(locale, all));
  }
  return formats.get(key).format(seconds * 1000);
}

export const clock = (seconds) => format(seconds, { hour: "2-digit", minute: "2-digit" });
export const exactClock = (seconds) => format(seconds, { timeStyle: "medium" });
export const day = (seconds) => format(seconds, { month: "short", day: "numeric" });
export const fullDate = (seconds) => format(seconds, { year: "numeric", month: "short", day: "numeric" });
export const moment = (time) => `${day(toSeconds(time))} ${clock(toSeconds(time))}`;

/** Round local times between two others: at most `most`, with the date in place of midnight. */
export function timeTicks(fromS, untilS, most) {
  const everyMin = [10, 30, 60, 120, 180, 360, 720].find((min) => (untilS - fromS) / min / 60 <= most) ?? 1440;
  const gridS = everyMin === 10 ? 300 : 900; // some zones are a quarter of an hour off
  const ticks = [];
  for (let seconds = Math.ceil(fromS / gridS) * gridS; seconds <= untilS; seconds += gridS) {
    const [hour, minute] = clock(seconds).split(":").map(Number);
    if ((60 * hour + minute) % everyMin === 0) {
      ticks.push({ seconds, label: hour + minute ? clock(seconds) : day(seconds) });
    }
  }
  return ticks;
}

export function duration(seconds) {
  const terms = [];
  let left = Math.round(seconds);
  const days = left >= 2 * 86400 ? [["d", 86400]] : [];
  for (const [unit, size] of [...days, ["h", 3600], ["min", 60], ["s", 1]]) {
    if (left >= size) terms.push(Math.floor(left / size) + message(`duration.${unit}`));
    left %= size;
  }
  return terms.slice(0, 2).join(message("duration.between"));
}

export const number = (value, digits) => value.toLocaleString("en", { maximumFractionDigits: digits });

export function quantity(metric, value) {
  if (value == null) return "–";
  const [, unit, rate] = SENSED.exec(metric) ?? [];
  if (unit === "broken") return t(value ? "broken" : "intact");
  if (unit) return `${number(value, unit === "m" && !rate ? 2 : 3)}${SENSOR_UNITS[unit]}${rate ? "/h" : ""}`;
  if (SHARES.test(metric)) return `${number(100 * value, value < 0.1 ? 1 : 0)}%`;
  if (metric.endsWith("_m2")) return `${number(value, 0)} m²`;
  if (metric.endsWith("_mm")) return `${number(value, value < 100 ? 1 : 0)} mm`;
  if (metric === "return_period_years") {
    const count = number(value, value < 1 ? 2 : value < 10 ? 1 : 0);
    const key = value >= 1000 ? "years_or_more" : count === "1" ? "year_alone" : "years";
    return message(`format.${key}`).replace("{count}", count);
  }
  // Rounded down, so that an unstable 0.996 does not read 1.00.
  return value > 99 ? "> 99" : (Math.floor(100 * value + 1e-5) / 100).toFixed(2);
}

/** Rounded down, so that it never promises more room than there is. */
export const margin = (mm) => (mm == null ? "–" : `${mm < 10 ? Math.floor(10 * mm) / 10 : Math.floor(mm)} mm`);

/** The outlook can be of an earlier step than the level, and then says so. */
export function asOf({ time, outlook_time: made }) {
  return made && made !== time ? t("asOfTime", { time: clock(toSeconds(made)) }) : "";
}

export function structure({ kind, from_km, to_km, name }) {
  const what = [t(kind), name].filter(Boolean).join(" ");
  return t("structure", { what, from: number(from_km, 3), to: number(to_km, 3) });
}

/** The slider's time in words, if it is not the present. */
export function pinnedTime() {
  const { pinned, state } = model;
  return pinned && `${t(toSeconds(pinned) > toSeconds(state.time) ? "forecast" : "past")} · ${moment(pinned)}`;
}

export const tone = ({ level, severity }) => (level === "unknown" ? "unknown" : `severity-${severity}`);
export const badge = (zone) => h(`span.badge.${tone(zone)}`, {}, levelName(zone.level));
