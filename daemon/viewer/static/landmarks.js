// Towns, counties, rivers and the scale. They are fetched for a box around what is in sight, so a short drag needs none.

import { $ } from "./page.js";
import { setPath } from "./picture.js";
import { fetchJson } from "./server.js";
import { drawTowns } from "./towns.js";
import { distanceUnit } from "./units.js";

const MARGIN = 0.3, PAUSE_MS = 100, LONGEST_SCALE_PX = 130;

// Villages tell nobody where they are on a continent. This gives about 60,000 for the whole United States on a desk.
const leastPopulation = (kmPerPx) => 1500 * kmPerPx ** 2;

function boxAround({ left, top, across, down }, { rows, columns }, margin) {
  return {
    left: Math.max(Math.floor(left - margin * across), 0),
    top: Math.max(Math.floor(top - margin * down), 0),
    right: Math.min(Math.ceil(left + (1 + margin) * across), columns),
    bottom: Math.min(Math.ceil(top + (1 + margin) * down), rows),
  };
}

function drawScale(kmPerPx) {
  const unit = distanceUnit(), longest = (LONGEST_SCALE_PX * kmPerPx) / unit.km;
  const power = 10 ** Math.floor(Math.log10(longest));
  const length = [5, 2, 1].map((digit) => digit * power).find((each) => each <= longest);
  $("scale").textContent = `${Number(length.toPrecision(1))} ${unit.name}`;
  $("scale").style.width = `${(length * unit.km) / kmPerPx}px`;
}

export class Landmarks {
  #key;
  #grid;
  #sight;
  #held;
  #timer;
  #asked = 0;

  useGridOf({ key, product }) {
    if (product.grid.name !== this.#grid?.name) {
      this.#held = undefined;
      this.#asked++;
    }
    this.#key = key;
    this.#grid = product.grid;
  }

  // `sight` is the part of the picture in the frame, as the map gives it.
  follow(sight) {
    this.#sight = sight;
    this.#draw();
    clearTimeout(this.#timer);
    if (!this.#holdsWhatIsInSight()) this.#timer = setTimeout(() => this.#fetch(), PAUSE_MS);
  }

  #holdsWhatIsInSight() {
    if (!this.#held) return false;
    const { box, across } = this.#held, needed = boxAround(this.#sight, this.#grid, 0);
    const isInside = needed.left >= box.left && needed.right <= box.right && needed.top >= box.top && needed.bottom <= box.bottom;
    return isInside && this.#sight.across > across / 1.5;
  }

  async #fetch() {
    const mine = ++this.#asked, box = boxAround(this.#sight, this.#grid, MARGIN), { across } = this.#sight;
    // The map is of use without them, and the next move or refresh asks again.
    const found = await fetchJson("landmarks", { ...this.#key, ...box }).catch(() => null);
    if (!found || mine !== this.#asked) return;
    this.#held = { ...found, box, across };
    this.#draw();
  }

  #draw() {
    const held = this.#held, { cell } = this.#sight;
    setPath("counties", held?.counties);
    setPath("rivers", held?.rivers);
    $("scale").hidden = !held;
    const kmPerPx = held?.cell_width_km / cell.width;
    if (held) drawScale(kmPerPx);
    const towns = held?.towns.filter((town) => town.population >= leastPopulation(kmPerPx)) ?? [];
    drawTowns($("towns"), towns, this.#sight, [$("scale"), $("zoom")]);
    // The hatching keeps its size on the screen.
    $("hatching").setAttribute("patternTransform", `scale(${1 / cell.width} ${1 / cell.height}) rotate(-45)`);
  }
}
