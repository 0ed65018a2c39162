// One threshold's probability at one place, as a bar for each lead.

import { shape } from "./page.js";

const LEFT = 34, TOP = 8, BAR = 10, HEIGHT = 160;

export function drawMeteogram(svg, series, lastLead, period, chosenLead, onChoose) {
  const x = (lead) => LEFT + (lead - 1) * BAR;
  const y = (percent) => TOP + HEIGHT * (1 - percent / 100);
  // A total's bar covers its last six hours at most, since longer ones overlap.
  const hours = Math.min(period, 6);
  const parts = [];
  for (const { lead, method, value } of series) {
    const column = { x: x(lead - hours + 1), y: TOP, width: hours * BAR, height: HEIGHT, class: `column ${lead === chosenLead ? "chosen" : ""}` };
    const bar = { x: column.x + 1, y: y(value ?? 0), width: column.width - 2, height: y(0) - y(value ?? 0), class: method };
    const title = shape("title", {}, `+${lead} h: ${value === null ? "no value" : `${value.toFixed(2)}%`}, ${method}`);
    const group = shape("g", { "data-lead": lead }, title, shape("rect", column), shape("rect", bar));
    group.addEventListener("click", () => onChoose(lead));
    parts.push(group);
  }
  for (let percent = 0; percent <= 100; percent += 25) {
    parts.unshift(shape("line", { x1: LEFT, x2: x(lastLead + 1), y1: y(percent), y2: y(percent) }));
    parts.push(shape("text", { x: LEFT - 4, y: y(percent) + 4, "text-anchor": "end" }, `${percent}%`));
  }
  for (let lead = 6; lead <= lastLead; lead += 6) {
    parts.push(shape("text", { x: x(lead + 1), y: y(0) + 15, "text-anchor": "end" }, `+${lead} h`));
  }
  svg.replaceChildren(...parts);
}
