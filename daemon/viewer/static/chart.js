// A line chart with one line for each method, whose values are read by finger, mouse or arrow keys.

import { element, shape } from "./page.js";

const WIDTH = 440, HEIGHT = 270, LEFT = 52, RIGHT = 24, TOP = 16, BOTTOM = 24;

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

// The stretches of a line between the points that have no value.
function stretches(points) {
  const found = [[]];
  for (const point of points) {
    if (point.y === null) found.push([]);
    else found.at(-1).push(point);
  }
  return found.filter((stretch) => stretch.length);
}

function drawLine(method, points, x, y) {
  const parts = stretches(points).flatMap((stretch) => [
    shape("polyline", { points: stretch.map((point) => `${x(point.x)},${y(point.y)}`).join(" ") }),
    ...stretch.map((point) => shape("circle", { cx: x(point.x), cy: y(point.y), r: 2.5 }, shape("title", {}, point.text))),
  ]);
  return shape("g", { class: method }, ...parts);
}

// A point is far smaller than a finger, so the whole chart answers, with the column that is nearest.
function makeReadable(svg, output, columns, x) {
  const cursor = shape("line", { class: "cursor", y1: TOP, y2: HEIGHT - BOTTOM, visibility: "hidden" });
  let shown = -1;

  function show(index) {
    if (!columns[index] || index === shown) return;
    shown = index;
    const { x: at, title, values } = columns[index];
    for (const [name, value] of Object.entries({ x1: x(at), x2: x(at), visibility: "visible" })) cursor.setAttribute(name, value);
    const parts = values.map(({ method, text }) => element("span", method ? { className: method } : {}, text));
    output.replaceChildren(element("b", {}, title), ...parts);
  }

  function showNearest(event) {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse()).x;
    const distances = columns.map((column) => Math.abs(x(column.x) - at));
    show(distances.indexOf(Math.min(...distances)));
  }

  // Assigned and not added, so that drawing again replaces them.
  svg.onpointerdown = svg.onpointermove = showNearest;
  svg.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    show(shown < 0 ? columns.length - 1 : shown + step);
  };
  svg.append(cursor);
  output.replaceChildren();
}

// `lines` has a list of {x, y, text} for each method, where y may be null. `guide` is the two ends of the line that a
// result is judged by. `columns` are the {x, title, values, isBlank} that `output` can show, from left to right.
export function drawChart(svg, { xAxis, yAxis, lines, guide, columns, output, marks = [] }) {
  const [x, y] = [position(xAxis, LEFT, WIDTH - RIGHT), position(yAxis, HEIGHT - BOTTOM, TOP)];
  const parts = [];
  for (const column of columns.filter((each) => each.isBlank)) {
    const [left, right] = [Math.max(x(column.x - 0.5), LEFT), Math.min(x(column.x + 0.5), WIDTH - RIGHT)];
    parts.push(shape("rect", { class: "blank", x: left, width: right - left, y: TOP, height: HEIGHT - BOTTOM - TOP }));
  }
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
  parts.push(...Object.entries(lines).map(([method, points]) => drawLine(method, points, x, y)));
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  svg.replaceChildren(...parts);
  makeReadable(svg, output, columns, x);
}
