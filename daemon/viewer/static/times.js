// Times as the reader's clock shows them. A time is a number of milliseconds, and a run is named "2026-12-25T02".

import { reader } from "./reader.js";

export const HOUR_MS = 3_600_000;

export const timeOfHour = (name) => Date.parse(`${name.slice(0, 13)}:00Z`);
export const hourName = (time) => new Date(time).toISOString().slice(0, 13);
export const runText = (run) => `${run.slice(0, 13).replace("T", " ")}Z`;
export const shortRunText = (run) => `${run.slice(11, 13)}Z`;
export const periodText = (hours) => (hours === 1 ? "1 hour" : `${hours} hours`);

const formats = new Map();

export function localParts(time) {
  if (!formats.has(reader.zone)) {
    const fields = { weekday: "short", day: "numeric", month: "short", hour: "2-digit", minute: "2-digit", timeZoneName: "short" };
    // Each kind of English knows the short names of its own zones.
    const language = navigator.language.startsWith("en") ? navigator.language : "en-GB";
    formats.set(reader.zone, new Intl.DateTimeFormat(language, { ...fields, hourCycle: "h23", timeZone: reader.zone }));
  }
  return Object.fromEntries(formats.get(reader.zone).formatToParts(time).map(({ type, value }) => [type, value]));
}

export function clockText(time) {
  const { hour, minute } = localParts(time);
  if (!reader.hasTwelveHours || reader.zone === "UTC") return `${hour}:${minute}`;
  return `${hour % 12 || 12}${minute === "00" ? "" : `:${minute}`} ${hour < 12 ? "AM" : "PM"}`;
}

export function dayText(time) {
  const { weekday, day, month } = localParts(time);
  return `${weekday} ${day} ${month}`;
}

export const timeText = (time) => `${dayText(time)}, ${clockText(time)} ${localParts(time).timeZoneName}`;

// Both ends name their zone if the clocks change in between, as in "1 AM EDT to 1 AM EST".
export function windowText({ start, end }) {
  const [startZone, endZone] = [start, end].map((time) => localParts(time).timeZoneName);
  const from = `${dayText(start)}, ${clockText(start)}${startZone === endZone ? "" : ` ${startZone}`}`;
  const isWithinADay = dayText(start) === dayText(end - 1) && end - start < 23 * HOUR_MS;
  return `${from} to ${isWithinADay ? "" : `${dayText(end)}, `}${clockText(end)} ${endZone}`;
}

export function ageText(ms) {
  const hours = Math.floor(ms / HOUR_MS);
  if (hours < 1) return "less than an hour";
  return hours < 48 ? periodText(hours) : `${Math.floor(hours / 24)} days`;
}
