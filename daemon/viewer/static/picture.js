// The map's colours and outlines, with the words and the keys that belong to them.

import { $, element } from "./page.js";
import { reader } from "./reader.js";
import { now } from "./server.js";
import { ageText, runText, timeOfHour, windowText } from "./times.js";
import { levelNumber, levelText } from "./units.js";

export const layerTitle = ({ layer, hours }) => `${hours}-hour ${layer.title.toLowerCase()}`;

export function setPath(id, path = "") {
  if ($(id).getAttribute("d") !== path) $(id).setAttribute("d", path);
}

function showLegend({ ends, colours, missing }, number, unit) {
  const labels = [0, ...ends].map((end, index) => `${number(end)}${index === ends.length ? unit : ""}`);
  const entries = [...colours.map((colour, index) => [colour, labels[index]]), [missing, "no data"]];
  $("legend").replaceChildren(...entries.map(([colour, label]) => {
    const entry = element("li", {}, label);
    entry.style.setProperty("--colour", colour);
    return entry;
  }));
}

function madeBy({ run, lead }, { method, model, calibration, engine, reason, notes, file }) {
  const by = {
    network: ["Network", model && `model ${model}`, engine],
    regression: ["Regression", calibration && `calibration ${calibration}`, reason],
    reference: ["Smoothed reference", reason],
  }[method];
  const origin = `run ${runText(run)} +${lead} h, ${ageText(now() - timeOfHour(run))} old`;
  return [by.filter(Boolean).join(", "), origin, file, ...notes].join(" · ");
}

export function showPicture(scene, overview) {
  const { slot, product, layer, image, observed } = scene;
  if (image && image !== $("map")) $("map").replaceWith(Object.assign(image, { id: "map", alt: $("map").alt }));
  $("frame").classList.toggle("empty", !image);
  $("no-map").hidden = Boolean(image);
  $("no-map").textContent = slot.isUnreadable ? "The forecast for this time cannot be read" : "There is no forecast for this time";
  for (const [kind, path] of Object.entries(scene.outlines)) setPath(kind, path);

  $("title").textContent = layerTitle(scene);
  $("when").textContent = windowText(slot);
  $("past").hidden = slot.end > now();
  $("simulated").hidden = !product.simulated;
  $("unproven").hidden = !(image && product.unproven_mm.includes(layer.threshold));
  $("made-by").textContent = image ? madeBy(slot.product, product) : "No product";
  document.title = `${windowText(slot)} · pqpf`;

  if (layer.isChance) showLegend(overview.legend, String, "%");
  else showLegend(product.amount_legend, levelNumber, ` ${reader.units}`);
  setPath("reached", observed?.reached);
  setPath("unobserved", observed?.unobserved);
  $("observed-key").hidden = !observed;
  $("reached-text").textContent = observed ? `${levelText(layer.threshold)} or more fell` : "";
}
