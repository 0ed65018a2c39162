// A line chart with one line for each method.

import { shape } from "./page.js";

const WIDTH = 440, HEIGHT = 270, LEFT = 46, RIGHT = 22, TOP = 16, BOTTOM = 24;

// An axis with round ticks that covers the values. With `leastStep`, no ticks are closer than that.
export function axis(values, label, leastStep = 0) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const rough = Math.max((most - least) / 5, leastStep) || 0.1;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough * 0.999);
  const first = Math.floor(least / step + 1e-9);
  const count = Math.max(Math.ceil(most / step - 1e-9) - first, 1) + 1;
  return { ticks: Array.from({ length: count }, (_, n) => (first + n) * step), label };
}

function position({ ticks }, from, to) {
  return (value) => from + ((to - from) * (value - ticks[0])) / (ticks.at(-1) - ticks[0]);
}

// `lines` has a list of {x, y, text} for each method. `guide` is the two ends of the line that a result is judged by.
export function drawChart(svg, { xAxis, yAxis, lines, guide, marks = [] }) {
  const [x, y] = [position(xAxis, LEFT, WIDTH - RIGHT), position(yAxis, HEIGHT - BOTTOM, TOP)];
  const parts = [];
  for (const tick of yAxis.ticks) {
    parts.push(shape("line", { x1: LEFT, x2: WIDTH - RIGHT, y1: y(tick), y2: y(tick) }));
    parts.push(shape("text", { x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end" }, yAxis.label(tick)));
  }
  for (const tick of xAxis.ticks) {
    parts.push(shape("text", { x: x(tick), y: HEIGHT - 6, "text-anchor": "middle" }, xAxis.label(tick)));
  }
  parts.push(shape("line", { class: "guide", x1: LEFT, x2: WIDTH - RIGHT, y1: y(guide[0]), y2: y(guide[1]) }));
  for (const [at, marksOfDay] of Map.groupBy(marks, (mark) => mark.x)) {
    parts.push(shape("line", { class: "mark", x1: x(at), x2: x(at), y1: TOP, y2: HEIGHT - BOTTOM }));
    parts.push(shape("text", { x: x(at), y: TOP - 4, "text-anchor": "middle" }, marksOfDay.map((mark) => mark.number).join(",")));
  }
  for (const [method, points] of Object.entries(lines)) {
    const dots = points.map((point) => shape("circle", { cx: x(point.x), cy: y(point.y), r: 2.5 }, shape("title", {}, point.text)));
    const line = shape("polyline", { points: points.map((point) => `${x(point.x)},${y(point.y)}`).join(" ") });
    parts.push(shape("g", { class: method }, line, ...dots));
  }
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  svg.replaceChildren(...parts);
}
