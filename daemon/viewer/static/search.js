// The box that finds a place by its name or its position, and suggests towns while the reader types.

import { $, element, say } from "./page.js";
import { parsePosition } from "./position.js";
import { recall } from "./server.js";

const TYPING_PAUSE_MS = 150;

const hasAName = (text) => /\p{L}{2}/u.test(text);

export class Search {
  #box = $("position");
  #towns = [];
  #selected = -1;
  #timer;

  // `productKey` gives the product whose grid is searched, if there is one. `onFind` gets a position.
  constructor({ productKey, onFind }) {
    Object.assign(this, { productKey, onFind });
    this.#box.addEventListener("input", () => {
      this.#select(-1);
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#suggest(), TYPING_PAUSE_MS);
    });
    this.#box.addEventListener("blur", () => this.#offer([]));
    this.#box.addEventListener("keydown", (event) => this.#onKey(event));
    // The box keeps the focus, or the list would close before the click.
    $("found").addEventListener("mousedown", (event) => event.preventDefault());
    $("go-to").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#submit();
    });
  }

  async #named(name) {
    return (await recall("towns", { ...this.productKey(), name })).towns;
  }

  async #suggest() {
    const text = this.#box.value;
    const towns = hasAName(text) && this.productKey() ? await this.#named(text).catch(() => []) : [];
    if (text === this.#box.value && document.activeElement === this.#box) this.#offer(towns);
  }

  async #submit() {
    const text = this.#box.value.trim(), position = parsePosition(text), selected = this.#towns[this.#selected];
    if (!text || !this.productKey()) return;
    // A phone's keyboard would hide the answer.
    this.#box.blur();
    if (position) return this.onFind(position);
    if (!hasAName(text)) return say("Give a town, or a latitude and a longitude as in 35.96N 83.92W or 35.96, -83.92.");
    try {
      const town = selected ?? (await this.#named(text))[0];
      if (town) this.#take(town);
      else say(`No town on this map is called "${text}". Try a larger one nearby, or a latitude and a longitude.`);
    } catch (failure) {
      say(`Could not look for "${text}": ${failure.message}.`);
    }
  }

  #take({ name, latitude, longitude }) {
    this.#box.value = name;
    this.#box.blur();
    this.onFind([latitude, longitude]);
  }

  #offer(towns) {
    this.#towns = towns;
    $("found").replaceChildren(...towns.map((town, index) => {
      return element("li", { id: `town-${index}`, role: "option", onclick: () => this.#take(town) }, town.name);
    }));
    $("found").hidden = !towns.length;
    this.#box.ariaExpanded = towns.length > 0;
    this.#select(-1);
  }

  #select(selected) {
    this.#selected = selected;
    [...$("found").children].forEach((option, index) => (option.ariaSelected = index === selected));
    this.#box.setAttribute("aria-activedescendant", selected < 0 ? "" : `town-${selected}`);
  }

  #onKey(event) {
    const count = this.#towns.length;
    if (event.key === "Escape") this.#offer([]);
    else if (event.key === "ArrowDown" && count) this.#select((this.#selected + 1) % count);
    else if (event.key === "ArrowUp" && count) this.#select((Math.max(this.#selected, 0) + count - 1) % count);
    else return;
    event.preventDefault();
  }
}
