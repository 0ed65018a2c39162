// A place's numbers: every layer at the chosen time, and the chosen layer at every time.

import { layersOfHour } from "./layers.js";
import { $, element } from "./page.js";
import { periodText, runText, shortRunText, windowText } from "./times.js";

const row = (...cells) => element("tr", {}, ...cells);
const heading = (text) => element("th", { scope: "col" }, text);

function valueCell(hour, layer) {
  const value = hour?.[layer.column] ?? null;
  return element("td", { className: "value" }, value === null ? "no value" : layer.text(value));
}

function changeCell(hour, layer) {
  const change = hour?.change?.[layer.column] ?? null;
  return element("td", { className: "change" }, change === null ? "" : layer.changeText(change));
}

export function showValues({ slot, hour }, hours) {
  const origin = hour ? `From the run of ${runText(hour.init_time)}, by the ${hour.method}` : "There is no forecast for this time";
  const caption = element("caption", {}, windowText(slot), element("small", {}, `${periodText(hours)}. ${origin}.`));
  const rows = layersOfHour(hour ?? {}).map((layer) => {
    const name = element("td", {}, layer.title);
    if (hour.unproven_mm?.includes(layer.threshold)) name.append(element("span", { className: "unproven" }, "Unproven"));
    return row(name, valueCell(hour, layer), ...(hour.change ? [changeCell(hour, layer)] : []));
  });
  if (hour?.change) rows.unshift(row(heading(""), heading(""), heading(`Since ${shortRunText(hour.change.since)}`)));
  $("values").replaceChildren(caption, ...rows);
}

export function showAllTimes(entries, layer) {
  const rows = entries.map(({ slot, hour }) => {
    const run = element("td", { title: hour ? runText(hour.init_time) : "" }, hour ? shortRunText(hour.init_time) : "");
    return row(element("td", {}, windowText(slot)), valueCell(hour, layer), changeCell(hour, layer), run);
  });
  const changes = entries.some(({ hour }) => hour?.change) ? "Change" : "";
  $("all-times").replaceChildren(row(...["Time", layer.label, changes, "Run"].map(heading)), ...rows);
}
