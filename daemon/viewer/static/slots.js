// A forecast's windows in order of time. A slot has a `start`, an `end` and, unless it is a gap, a `product`.

import { HOUR_MS, timeOfHour } from "./times.js";

const LONGEST_STRIDE_HOURS = 6;

// Longer totals overlap, so that one ends every six hours.
export const strideHours = (hours) => Math.min(hours, LONGEST_STRIDE_HOURS);

// What the table of runs has for one period of a run, published or not.
export function leadsOf(run, hours) {
  return hours === 1 ? run.leads : run.totals.filter((total) => total.period_hours === hours);
}

export const publishedLeads = (run, hours) => leadsOf(run, hours).filter((lead) => lead.method);

// From the first window that ends after `after`, up to the last product or to `until` if that is later.
export function slotsOf(products, hours, { after, until = 0 }) {
  const stride = strideHours(hours) * HOUR_MS;
  const byEnd = new Map(products.map((product) => [timeOfHour(product.valid_time), product]));
  const first = Math.min((Math.floor(after / stride) + 1) * stride, ...byEnd.keys());
  const slots = [];
  for (let end = first; end <= Math.max(until, ...byEnd.keys()); end += stride) {
    slots.push({ start: end - hours * HOUR_MS, end, product: byEnd.get(end) });
  }
  return slots;
}

export const slotAt = (slots, time) => slots.find((slot) => slot.end >= time) ?? slots.at(-1);

export const comingSlot = (slots, now) => slots.find((slot) => slot.product && slot.end > now);

// The next that has a product, and round from the last to the first.
export function slotBeside(slots, time, direction) {
  const filled = slots.filter((slot) => slot.product);
  if (direction < 0) filled.reverse();
  return filled.find((slot) => (slot.end - time) * direction > 0) ?? filled[0];
}
