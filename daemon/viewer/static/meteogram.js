// One layer at one place, with each window drawn over the whole of its time. Those without a value are hatched.

import { $, element } from "./page.js";
import { strideHours } from "./slots.js";
import { TimeAxis } from "./time-axis.js";
import { windowText } from "./times.js";
import { inReadersUnits } from "./units.js";

const AXIS_TOPS = [0.04, 0.1, 0.2, 0.4, 1, 2, 4, 10, 20, 40, 100, 200, 400, 1000, 2000];

const percent = (share) => `${100 * share}%`;

function atHeight(part, share) {
  part.style.bottom = percent(share);
  return part;
}

function windowButton({ slot, hour, value }, layer, share) {
  if (value === null) return element("button", { className: "gap", title: `${windowText(slot)}: no forecast` });
  const title = `${windowText(slot)}: ${layer.text(value)}, ${hour.method}`;
  const button = element("button", { title }, element("i", { className: hour.method }), element("b", {}, layer.number(value)));
  button.style.setProperty("--share", percent(share));
  return button;
}

// `entries` has, for each of the scene's slots, the place's `hour` and the layer's `value`.
export function drawMeteogram(entries, { slots, slot: chosen, layer, hours }, onChoose) {
  const chart = $("meteogram"), axis = new TimeAxis(slots), hadFocus = chart.contains(document.activeElement);
  // Totals that overlap would hide each other as bars, so they lie in lanes, each with its number.
  const lanes = hours / strideHours(hours);
  chart.className = lanes > 1 ? "lanes" : hours === 1 ? "hourly" : "";
  chart.style.setProperty("--windows", slots.length + lanes - 1);

  const onAxis = (value) => (layer.isChance ? value : inReadersUnits(value));
  const largest = Math.max(onAxis(1), ...entries.map(({ value }) => onAxis(value ?? 0)));
  const top = layer.isChance ? 100 : (AXIS_TOPS.find((each) => each >= largest) ?? largest);
  const ticks = lanes > 1 ? [] : [0, 0.5, 1];
  const labels = ticks.map((share) => atHeight(element("span", {}, `${share * top}${layer.isChance ? "%" : ""}`), share));
  $("axis").replaceChildren(element("div", { className: "plot" }, ...labels));

  const buttons = entries.map((entry, index) => {
    const { slot } = entry, button = windowButton(entry, layer, onAxis(entry.value) / top);
    Object.assign(button, { type: "button", ariaLabel: button.title, tabIndex: slot === chosen ? 0 : -1 });
    button.classList.toggle("chosen", slot === chosen);
    button.addEventListener("click", () => onChoose(slot.end));
    if (lanes > 1) {
      atHeight(button, 1 - ((index % lanes) + 1) / lanes).style.height = percent(1 / lanes);
      if (entry.value !== null) button.querySelector("b").textContent = layer.text(entry.value);
    }
    return axis.place(button, slot.start, slot.end);
  });
  const rules = ticks.map((share) => atHeight(element("div", { className: "rule" }), share));
  chart.replaceChildren(element("div", { className: "plot" }, ...rules, ...buttons), ...axis.marks(chart));
  if (hadFocus) chart.querySelector(".chosen").focus({ preventScroll: true });
}

// Sideways only, so that the page itself stays where it is.
export function scrollToTheChosenWindow() {
  const scroller = $("chart-scroller"), frame = scroller.getBoundingClientRect();
  const box = $("meteogram").querySelector(".chosen").getBoundingClientRect();
  if (box.left < frame.left || box.right > frame.right) scroller.scrollLeft += box.left - frame.left - frame.width / 3;
}
