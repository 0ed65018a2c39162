// The panel of the chosen place. It loads on its own, so that a slow answer never holds up the map.

import { drawMeteogram, scrollToTheChosenWindow } from "./meteogram.js";
import { $, showList } from "./page.js";
import { layerTitle } from "./picture.js";
import { showAllTimes, showValues } from "./place-tables.js";
import { positionText } from "./position.js";
import { reader } from "./reader.js";
import { recall } from "./server.js";
import { timeOfHour } from "./times.js";
import { distanceUnit } from "./units.js";

// Without a Zarr store, the first place of a run unpacks all its maps.
const PATIENCE_MS = 180_000;
const IN_TOWN_KM = 1, FAR_FROM_TOWN_KM = 100;

export const locate = (key, [latitude, longitude]) => recall("place", { ...key, latitude, longitude });

function nameOf(place) {
  const { near } = place, unit = distanceUnit();
  if (!near || near.distance_km > FAR_FROM_TOWN_KM) return positionText(place);
  if (near.distance_km < IN_TOWN_KM) return near.name;
  return `${Math.round(near.distance_km / unit.km)} ${unit.name} from ${near.name}`;
}

function leftOutLines(leftOut = []) {
  const leads = new Map();
  for (const { lead_hours: lead, reason } of leftOut) leads.set(reason, [...(leads.get(reason) ?? []), `+${lead}`]);
  return [...leads].map(([reason, each]) => `Left out ${each.join(", ")} h: ${reason}`);
}

export class PlacePanel {
  #asked = 0;
  #held;
  #scrolledTo;

  // `onLocate` gets the grid point to mark, if any, and `onChoose` the end of a window.
  constructor({ onLocate, onChoose }) {
    Object.assign(this, { onLocate, onChoose });
  }

  async show(scene, at) {
    const mine = ++this.#asked;
    $("close-place").hidden = !at;
    document.body.classList.toggle("has-place", Boolean(at));
    if (!at) return this.#clear("Pick a place", "Click the map, or find a town, to see all its hours.");

    const { run, hours } = scene;
    const query = { latitude: at[0], longitude: at[1], run, ...(hours > 1 ? { total: hours } : {}) };
    const name = JSON.stringify([query, scene.product.grid.name]), position = positionText(query);
    if (this.#held?.name === name) this.#draw(scene);
    else this.#clear(position, "Reading the forecast…");
    try {
      const place = await locate(scene.key, at);
      if (mine === this.#asked) this.onLocate(place);
      const forecast = await recall("v1/forecast", query, PATIENCE_MS);
      if (mine !== this.#asked || (forecast === this.#held?.forecast && place.row === this.#held.place.row)) return;
      this.#held = { name, place, forecast };
      this.#draw(scene);
    } catch (failure) {
      if (mine !== this.#asked) return;
      if (failure.status === 400) this.#clear(position, "This place lies outside the forecast's area.");
      else if (this.#held) $("place-note").textContent = `These numbers may be out of date: ${failure.message}.`;
      else $("place-note").textContent = `Could not read this place: ${failure.message}.`;
    }
  }

  #clear(heading, note) {
    this.#held = this.#scrolledTo = undefined;
    this.onLocate(undefined);
    $("place").textContent = heading;
    $("place-note").textContent = note;
    $("place-forecast").hidden = true;
    $("values").replaceChildren();
  }

  #draw(scene) {
    const { place, forecast } = this.#held, { layer } = scene;
    // Only the current forecast names a run for each hour.
    const byEnd = new Map(forecast.hours.map((hour) => [timeOfHour(hour.valid_time), { init_time: forecast.init_time, ...hour }]));
    const entries = scene.slots.map((slot) => {
      const hour = byEnd.get(slot.end);
      return { slot, hour, value: hour?.[layer.column] ?? null };
    });
    $("place").textContent = nameOf(place);
    $("place-note").textContent = `${positionText(place)}${forecast.simulated ? " · Simulated" : ""}`;
    $("place-forecast").hidden = false;
    $("place-title").textContent = `${layerTitle(scene)}${layer.isChance ? "" : `, ${reader.units}`}`;
    $("place-unproven").hidden = !forecast.hours.some((hour) => hour.unproven_mm?.includes(layer.threshold));
    $("gap-key").hidden = entries.every(({ value }) => value !== null);
    drawMeteogram(entries, scene, this.onChoose);
    // A refresh leaves the chart where the reader has swiped it to.
    if (this.#scrolledTo !== scene.slot.end) scrollToTheChosenWindow();
    this.#scrolledTo = scene.slot.end;
    showList("left-out", leftOutLines(forecast.left_out));
    showValues(entries.find(({ slot }) => slot === scene.slot), scene.hours);
    showAllTimes(entries, layer);
  }
}
