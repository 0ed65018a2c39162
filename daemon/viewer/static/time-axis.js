// Days, hours and a mark for now along a forecast's slots. Positions are shares of the width.

import { element } from "./page.js";
import { now } from "./server.js";
import { clockText, dayText, localParts } from "./times.js";

// Every zone's midnight falls on a quarter of an hour.
const QUARTER_MS = 900_000;
const LABEL_EMS = 3.6;

export class TimeAxis {
  constructor(slots) {
    this.start = slots[0].start;
    this.end = slots.at(-1).end;
  }

  timeAt(share) {
    return this.start + share * (this.end - this.start);
  }

  // Lays an element over a span of time, or starts it at a moment.
  place(part, start, end) {
    const percent = (ms) => `${(100 * ms) / (this.end - this.start)}%`;
    part.style.left = percent(start - this.start);
    if (end) part.style.width = percent(end - start);
    return part;
  }

  // They go by the reader's clock, so a day may have 23 or 25 hours. `holder` says how much room there is.
  marks(holder) {
    const ems = holder.clientWidth / Number.parseFloat(getComputedStyle(holder).fontSize);
    const labelMs = (LABEL_EMS / ems) * (this.end - this.start);
    const everyHours = [1, 3, 6, 12].find((hours) => hours * 4 * QUARTER_MS >= labelMs) ?? 24;
    const moment = now(), showsNow = moment >= this.start && moment <= this.end;
    const dayStarts = [this.start], marks = [];
    for (let time = this.start; time <= this.end; time += QUARTER_MS) {
      const { hour, minute } = localParts(time);
      if (time < this.end && dayText(time) !== dayText(dayStarts.at(-1))) dayStarts.push(time);
      const isUnderNow = showsNow && Math.abs(time - moment) < 0.85 * labelMs;
      if (minute === "00" && hour % everyHours === 0 && !isUnderNow) {
        marks.push(this.place(element("span", { className: "hour" }, clockText(time)), time));
      }
    }
    dayStarts.forEach((start, index) => {
      const end = dayStarts[index + 1] ?? this.end, room = (end - start) / labelMs;
      const text = room > 1.6 ? dayText(start) : room > 0.65 ? localParts(start).weekday : "";
      marks.push(this.place(element("span", { className: "day" }, text), start, end));
    });
    if (showsNow) marks.push(this.place(element("span", { className: "now" }, element("span", {}, "Now")), moment));
    return marks;
  }
}
