// Fetches all that a choice needs before any of it is shown, so that a title never stands over another hour's map.

import { layersOfProduct } from "./layers.js";
import { Failure, fetchImage, fetchJson, recall } from "./server.js";
import { comingSlot, leadsOf, publishedLeads, slotAt, slotsOf } from "./slots.js";
import { HOUR_MS, timeOfHour } from "./times.js";

export class NoProducts extends Error {}

export class UnreadableProduct extends Error {
  constructor(slot, failure) {
    super(failure.message);
    this.slot = slot;
  }
}

export const productName = ({ run, lead }, hours) => `${run} ${lead} ${hours}`;

const newestRunWith = (overview, hours) => overview.runs.find((run) => publishedLeads(run, hours).length)?.run;

// An older link's lead becomes a run and a time.
function withoutLead({ lead, ...choice }, overview) {
  if (lead === undefined || choice.time) return choice;
  const hasIt = (run) => publishedLeads(run, 1).some((each) => each.lead_hours === lead);
  const candidates = [choice.run, overview.default, overview.runs.find(hasIt)?.run, newestRunWith(overview, 1)];
  const run = candidates.find((each) => each && each !== "current");
  return run ? { ...choice, run, time: timeOfHour(run) + lead * HOUR_MS } : choice;
}

// If no coming hour has a forecast, the newest run stands in, under the warning that came with the current forecast.
async function loadTimeline(run, hours, overview) {
  const timeline = await recall("timeline", { run, hours }).catch((failure) => {
    if (hours > 1 && failure.status === 404) return { products: [] };
    throw failure;
  });
  if (timeline.products.length) return { ...timeline, run, hours };
  const newest = run === "current" && newestRunWith(overview, hours);
  if (newest) {
    const { products } = await recall("timeline", { run: newest, hours });
    if (products.length) return { ...timeline, products, run: newest, hours, isStandIn: true };
  }
  if (hours > 1) return loadTimeline(run, 1, overview);
  throw new NoProducts();
}

function slotsOfTimeline({ products, run, hours, now }, overview) {
  // A total that is under way may have begun before any run that is kept, which is no gap.
  if (run === "current") return slotsOf(products, hours, { after: hours === 1 ? Date.parse(now) : Infinity });
  const start = timeOfHour(run), listed = overview.runs.find((each) => each.run === run);
  const lastLead = Math.max(0, ...(listed ? leadsOf(listed, hours) : []).map((lead) => lead.lead_hours));
  return slotsOf(products, hours, { after: start + (hours - 1) * HOUR_MS, until: start + lastLead * HOUR_MS });
}

async function loadMap(key, choice, { isGap, before }) {
  const product = await recall("product", key);
  const layers = layersOfProduct(product, choice.threshold);
  const layer = layers.find((each) => each.name === choice.layer) ?? layers[0];
  const canShowObserved = !isGap && product.observed && layer.isChance;
  const imageQuery = { ...key, ...layer.query, version: product.version }, imageName = JSON.stringify(imageQuery);
  const isSameImage = before?.image && before.imageName === imageName;
  const [image, outlines, observed] = await Promise.all([
    isGap ? null : isSameImage ? before.image : fetchImage("map.png", imageQuery),
    before?.product.grid.name === product.grid.name ? before.outlines : fetchJson("outlines", key),
    canShowObserved && choice.observed ? recall("observed", { ...key, ...layer.query }) : null,
  ]);
  return { product, layers, layer, canShowObserved, image, imageName, outlines, observed };
}

// `before` is the scene on show, whose parts are used again. The products named in `unreadable` count as gaps.
export async function loadScene(wanted, overview, { before, unreadable }) {
  if (!wanted.run && !newestRunWith(overview, 1)) throw new NoProducts();
  const choice = withoutLead(wanted, overview);
  const timeline = await loadTimeline(choice.run ?? overview.default ?? "current", choice.hours, overview);
  const { run, hours } = timeline, now = Date.parse(timeline.now);
  const slots = slotsOfTimeline(timeline, overview).map((slot) => {
    const isUnreadable = slot.product && unreadable.has(productName(slot.product, hours));
    return isUnreadable ? { ...slot, product: undefined, isUnreadable } : slot;
  });
  const filled = slots.filter((slot) => slot.product);
  if (!filled.length) throw new Failure(500);

  // A chosen time that has left the current forecast gives way to the clock.
  if (run === "current" && choice.time <= now) choice.time = undefined;
  const withoutATime = comingSlot(slots, now) ?? filled.at(timeline.isStandIn ? -1 : 0);
  const slot = choice.time ? slotAt(slots, choice.time) : withoutATime;

  // A gap borrows its grid and its thresholds from a neighbour.
  const source = slotAt(filled, slot.end), key = { run: source.product.run, lead: source.product.lead, hours };
  try {
    return { choice, timeline, run, hours, slots, slot, key, ...(await loadMap(key, choice, { isGap: !slot.product, before })) };
  } catch (failure) {
    throw [404, 500].includes(failure.status) ? new UnreadableProduct({ ...source, key }, failure) : failure;
  }
}
