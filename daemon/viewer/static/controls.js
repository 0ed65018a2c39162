// The lists and switches. They are set from the scene on show, and so name no other map.

import { linkTo } from "./address.js";
import { $, offer } from "./page.js";
import { reader, savePreference } from "./reader.js";
import { publishedLeads } from "./slots.js";
import { HOUR_MS, runText, timeOfHour } from "./times.js";
import { levelText } from "./units.js";

export function listenToControls(choose) {
  const onChange = (id, handle) => $(id).addEventListener("change", (event) => handle(event.target));
  for (const name of ["run", "layer"]) onChange(name, ({ value }) => choose({ [name]: value }));
  for (const name of ["hours", "threshold"]) onChange(name, ({ value }) => choose({ [name]: Number(value) }));
  for (const name of ["units", "zone"]) {
    onChange(name, ({ value }) => {
      savePreference(name, value);
      choose({ [name]: value });
    });
  }
  onChange("show-observed", ({ checked }) => choose({ observed: checked }));
  $("to-current").addEventListener("click", () => choose({ run: "current" }));
}

function hasNewerRun({ run, hours, slot }, overview) {
  if (run === "current" || slot.end <= Date.parse(overview.now)) return false;
  const hasTheSlot = (other) => {
    return publishedLeads(other, hours).some((lead) => timeOfHour(other.run) + lead.lead_hours * HOUR_MS === slot.end);
  };
  return overview.runs.some((other) => other.run > run && hasTheSlot(other));
}

export function showControls(scene, overview) {
  const { choice, run, hours, product, layers, layer, timeline } = scene;
  const chosenRun = timeline.isStandIn ? "current" : run;
  const published = overview.runs.filter((each) => publishedLeads(each, 1).length);
  const runs = new Set(["current", ...published.map((each) => each.run), chosenRun]);
  offer("run", [...runs], (each) => (each === "current" ? "Current" : runText(each)), chosenRun);

  const totals = published.filter((each) => chosenRun === "current" || each.run === run).flatMap((each) => each.totals);
  const periods = new Set([1, hours, ...totals.filter((total) => total.method).map((total) => total.period_hours)]);
  offer("hours", [...periods].sort((a, b) => a - b), (each) => `${each} h`, hours);
  $("hours-choice").hidden = periods.size === 1;

  const labels = new Map(layers.map((each) => [each.name, each.label]));
  offer("layer", [...labels.keys()], (name) => labels.get(name), layer.name);
  $("layer-choice").hidden = layers.length === 1;

  offer("threshold", product.thresholds, levelText, layers[0].threshold);
  // The same thresholds read differently in other units.
  for (const option of $("threshold").options) {
    if (option.text !== levelText(Number(option.value))) option.text = levelText(Number(option.value));
  }
  $("threshold-choice").hidden = !layer.isChance;

  $("observed-choice").hidden = !scene.canShowObserved;
  $("show-observed").checked = Boolean(scene.observed);
  $("to-now").ariaPressed = !choice.time && [undefined, "current"].includes(choice.run);
  $("to-current").hidden = !hasNewerRun(scene, overview);
  $("choices").hidden = false;
}

export function showPreferences(choice) {
  offer("units", ["mm", "in"], (units) => (units === "mm" ? "mm, km" : "inches, miles"), reader.units);
  offer("zone", [...new Set([reader.browserZone, reader.zone, "UTC"])], (zone) => zone.replaceAll("_", " "), reader.zone);
  const live = { ...choice, run: "current", time: undefined, observed: false };
  $("live-link").href = linkTo({ ...live, wall: false, units: undefined, zone: undefined });
  $("wall-link").href = linkTo({ ...live, wall: true, units: reader.units, zone: reader.zone });
}
