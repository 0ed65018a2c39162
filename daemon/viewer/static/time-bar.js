// The bar of times under the map: a slider over the forecast's windows, with its gaps hatched.

import { $, element } from "./page.js";
import { strideHours } from "./slots.js";
import { TimeAxis } from "./time-axis.js";
import { HOUR_MS, windowText } from "./times.js";

export class TimeBar {
  #bar = $("time");
  #thumb = element("span", { className: "chosen" });
  #scene;
  #axis;
  #slot;

  // `onChoose` gets the end of a window.
  constructor(onChoose) {
    const choose = (slot) => slot !== this.#slot && onChoose(slot.end);
    this.#bar.addEventListener("pointerdown", (event) => this.#bar.setPointerCapture(event.pointerId));
    // A finger that only scrolls the page across the bar is cancelled before it is lifted, and chooses nothing.
    this.#bar.addEventListener("pointerup", (event) => choose(this.#slotUnder(event)));
    this.#bar.addEventListener("pointermove", (event) => {
      const isAlong = event.pointerType === "mouse" || Math.abs(event.movementX) > Math.abs(event.movementY);
      if (this.#bar.hasPointerCapture(event.pointerId) && isAlong) choose(this.#slotUnder(event));
    });
    this.#bar.addEventListener("keydown", (event) => {
      if (event.key !== "Home" && event.key !== "End") return;
      event.preventDefault();
      choose(this.#scene.slots.at(event.key === "Home" ? 0 : -1));
    });
    new ResizeObserver(() => this.#scene && this.show(this.#scene, this.#slot)).observe(this.#bar);
  }

  show(scene, chosen = scene.slot) {
    this.#scene = scene;
    this.#axis = new TimeAxis(scene.slots);
    const stride = strideHours(scene.hours) * HOUR_MS;
    const cells = scene.slots.map(({ start, end, product }, index) => {
      const cell = element("span", { className: product ? "slot" : "slot gap" });
      return this.#axis.place(cell, index ? end - stride : start, end);
    });
    this.#bar.replaceChildren(...cells, this.#thumb, ...this.#axis.marks(this.#bar));
    this.#bar.ariaValueMax = scene.slots.length - 1;
    this.pointAt(chosen);
  }

  pointAt(slot) {
    this.#slot = slot;
    this.#axis.place(this.#thumb, slot.start, slot.end);
    this.#bar.ariaValueNow = this.#scene.slots.indexOf(slot);
    this.#bar.ariaValueText = windowText(slot);
  }

  #slotUnder({ clientX }) {
    const box = this.#bar.getBoundingClientRect(), time = this.#axis.timeAt((clientX - box.left) / box.width);
    const distance = ({ start, end }) => Math.abs((start + end) / 2 - time);
    return this.#scene.slots.reduce((best, slot) => (distance(slot) < distance(best) ? slot : best));
  }
}
