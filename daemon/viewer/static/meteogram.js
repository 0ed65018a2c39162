// One layer at one place, as a bar for each lead.

import { axis } from "./chart.js";
import { shape } from "./page.js";
import { roundedMillimetres, roundedPercent } from "./rounding.js";

const LEFT = 38, TOP = 8, BAR = 10, HEIGHT = 160;

export function drawMeteogram(svg, series, { isChance, lastLead, period, chosenLead, onChoose }) {
  const ticks = isChance ? [0, 25, 50, 75, 100] : axis([0, 1, ...series.map((each) => each.value ?? 0)]).ticks;
  const tickText = (tick) => (isChance ? `${tick}%` : String(Number(tick.toFixed(1))));
  const valueText = (value) => (isChance ? `${roundedPercent(value)}%` : `${roundedMillimetres(value)} mm`);
  const x = (lead) => LEFT + (lead - 1) * BAR;
  const y = (value) => TOP + HEIGHT * (1 - value / ticks.at(-1));
  // A total's bar covers its last six hours at most, since longer ones overlap.
  const hours = Math.min(period, 6);
  const parts = [];
  for (const { lead, method, value } of series) {
    const column = { x: x(lead - hours + 1), y: TOP, width: hours * BAR, height: HEIGHT, class: `column ${lead === chosenLead ? "chosen" : ""}` };
    const bar = { x: column.x + 1, y: y(value ?? 0), width: column.width - 2, height: y(0) - y(value ?? 0), class: method };
    const title = shape("title", {}, `+${lead} h: ${value === null ? "no value" : valueText(value)}, ${method}`);
    const group = shape("g", { "data-lead": lead }, title, shape("rect", column), shape("rect", bar));
    group.addEventListener("click", () => onChoose(lead));
    parts.push(group);
  }
  for (const tick of ticks) {
    parts.unshift(shape("line", { x1: LEFT, x2: x(lastLead + 1), y1: y(tick), y2: y(tick) }));
    parts.push(shape("text", { x: LEFT - 4, y: y(tick) + 4, "text-anchor": "end" }, tickText(tick)));
  }
  for (let lead = 6; lead <= lastLead; lead += 6) {
    parts.push(shape("text", { x: x(lead + 1), y: y(0) + 15, "text-anchor": "end" }, `+${lead} h`));
  }
  svg.replaceChildren(...parts);
}
