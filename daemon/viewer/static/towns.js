// Names on the map: the largest towns first, and then as many others as have room.

import { shape } from "./page.js";

const LARGE_POPULATION = 100_000;
const LETTER_EMS = 0.66, GAP_EMS = 0.7, CLEAR_EMS = { x: 1, y: 1.1 };

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

function boxInside(svg, part) {
  const frame = svg.getBoundingClientRect(), { left, right, top, bottom } = part.getBoundingClientRect();
  return { left: left - frame.left, right: right - frame.left, top: top - frame.top, bottom: bottom - frame.top };
}

// No name goes under any of the elements in `covers`.
export function drawTowns(svg, towns, { left, top, across, down, cell }, covers) {
  const em = Number.parseFloat(getComputedStyle(svg).fontSize), [width, height] = [across * cell.width, down * cell.height];
  const taken = covers.map((part) => boxInside(svg, part)), parts = [];
  for (const town of towns) {
    const [x, y] = [(town.x - left) * cell.width, (town.y - top) * cell.height];
    if (x < 0 || x > width || y < em || y > height - em) continue;
    const length = (town.name.length * LETTER_EMS + GAP_EMS) * em, isToTheLeft = x + length > width;
    const start = isToTheLeft ? x - length : x;
    const box = {
      left: start - CLEAR_EMS.x * em,
      right: start + length + CLEAR_EMS.x * em,
      top: y - CLEAR_EMS.y * em,
      bottom: y + CLEAR_EMS.y * em,
    };
    if (taken.some((other) => overlap(box, other))) continue;
    taken.push(box);
    const label = {
      x: x + (isToTheLeft ? -GAP_EMS : GAP_EMS) * em,
      y: y + 0.35 * em,
      "text-anchor": isToTheLeft ? "end" : "start",
      class: town.population >= LARGE_POPULATION ? "large" : "",
    };
    parts.push(shape("circle", { cx: x, cy: y, r: 0.22 * em }), shape("text", label, town.name));
  }
  svg.replaceChildren(...parts);
}
