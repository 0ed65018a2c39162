// The site's areas: their outlines on the map, a question about one, and the watches on them.

import { $, element, offer, shape, showList } from "./page.js";
import { reader } from "./reader.js";
import { roundedPercent } from "./rounding.js";
import { fetchJson, now, recall } from "./server.js";
import { HOUR_MS, hourName, periodText, runText, timeText, windowText } from "./times.js";
import { roundedAmount } from "./units.js";
import { inReadersTime } from "./warnings.js";

// A large area takes a while, and so does the first question of a run without a Zarr store.
const PATIENCE_MS = 180_000;
const USUAL_WINDOW_HOURS = 6, WITHIN_HOURS = [1, 2, 3, 6, 12, 24];
const STATES = { raised: "Raised", quiet: "Quiet", unknown: "Not known" };

const asWindow = ({ from, to }) => windowText({ start: Date.parse(from), end: Date.parse(to) });

export class AreaPanel {
  #areas = [];
  #run;
  #units;
  #basis;
  #asked = 0;
  #shown = 0;
  #hasQuestion = false;

  // `onFind` gets the box of an area to bring into sight.
  constructor({ onFind }) {
    $("area-question").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#ask();
    });
    // An answer must never stand under another question.
    for (const type of ["input", "change"]) $("area-question").addEventListener(type, () => this.#forget());
    $("area-name").addEventListener("change", () => this.#markChosen());
    $("area-find").addEventListener("click", () => this.#chosen()?.box && onFind(this.#chosen().box));
  }

  async show(scene, overview) {
    const mine = ++this.#shown;
    $("areas").hidden = !overview.areas;
    if (!overview.areas) return;
    showWatches(overview.watches);
    try {
      const [{ areas }, hours] = await Promise.all([recall("areas", scene.key), recall("timeline", { run: scene.run, hours: 1 })]);
      if (mine !== this.#shown) return;
      this.#draw(areas, overview.watches);
      this.#offerTimes(hours.products.map((product) => Date.parse(product.valid_time)));
      $("area-note").textContent = "";
      this.#follow(scene.run, JSON.stringify([hours.products, hours.cautions, reader.zone]));
    } catch (failure) {
      if (mine !== this.#shown) return;
      this.#forget();
      $("area-note").textContent = `Could not read the areas: ${failure.explanation ?? failure.message}.`;
    }
  }

  // The question is asked again of other products. An amount keeps its meaning when the units change.
  #follow(run, basis) {
    const hasChanged = basis !== this.#basis || this.#units !== reader.units;
    if (this.#units !== reader.units) {
      const given = $("area-amount").valueAsNumber, factor = reader.units === "in" ? 1 / 25.4 : 25.4;
      $("area-amount").value = this.#units && given ? Number((given * factor).toPrecision(3)) : { mm: 10, in: 0.5 }[reader.units];
      $("area-units").textContent = reader.units;
    }
    [this.#run, this.#units, this.#basis] = [run, reader.units, basis];
    if (hasChanged && this.#hasQuestion) this.#ask();
  }

  #draw(areas, watches) {
    const raised = new Set(watches.filter((watch) => watch.state === "raised").map((watch) => watch.area));
    this.#areas = areas;
    $("area-outlines").replaceChildren(...areas.map(({ name, path }) => {
      return shape("g", { class: raised.has(name) ? "raised" : "" }, shape("path", { d: path, class: "casing" }), shape("path", { d: path }));
    }));
    const names = areas.map((area) => area.name), before = $("area-name").value;
    offer("area-name", names, String, names.includes(before) ? before : ([...raised].find((name) => names.includes(name)) ?? names[0]));
    this.#markChosen();
  }

  #chosen() {
    return this.#areas[$("area-name").selectedIndex];
  }

  #markChosen() {
    [...$("area-outlines").children].forEach((outline, index) => outline.classList.toggle("chosen", index === $("area-name").selectedIndex));
    $("area-find").disabled = !this.#chosen()?.box;
  }

  #offerTimes(published) {
    const ends = Array.from({ length: (published.at(-1) - published[0]) / HOUR_MS + 1 }, (_, index) => published[0] + index * HOUR_MS);
    const starts = ends.map((end) => end - HOUR_MS), kept = (id, times) => times.find((time) => time === Number($(id).value));
    const coming = Math.max(ends.findIndex((end) => end > now()), 0);
    offer("area-from", starts, timeText, kept("area-from", starts) ?? starts[coming]);
    offer("area-to", ends, timeText, kept("area-to", ends) ?? ends.slice(0, coming + USUAL_WINDOW_HOURS).at(-1));
    for (const option of [...$("area-from").options, ...$("area-to").options]) {
      const label = timeText(Number(option.value));
      if (option.text !== label) option.text = label;
    }
    const label = (hours) => (hours ? `any ${periodText(hours)}` : "the whole window");
    offer("area-within", [0, ...WITHIN_HOURS], label, $("area-within").value || 0);
  }

  #forget() {
    this.#asked++;
    this.#hasQuestion = false;
    $("area-answer").replaceChildren();
    showList("area-cautions", []);
  }

  async #ask() {
    this.#forget();
    this.#hasQuestion = true;
    const mine = this.#asked, within = Number($("area-within").value);
    const query = {
      name: $("area-name").value,
      at_least: `${$("area-amount").valueAsNumber}${reader.units}`,
      from: hourName(Number($("area-from").value)),
      to: hourName(Number($("area-to").value)),
      anywhere: $("area-where").value === "anywhere",
      run: this.#run,
      units: "mm",
      ...(within ? { within } : {}),
    };
    $("area-answer").textContent = "Drawing scenarios…";
    try {
      const answer = await fetchJson("v1/area", query, PATIENCE_MS);
      if (mine === this.#asked) showAnswer(answer);
    } catch (failure) {
      if (mine === this.#asked) $("area-answer").textContent = `No answer: ${inReadersTime(failure.explanation ?? failure.message)}`;
    }
  }
}

function showAnswer(answer) {
  const { percent, likeliest, runs } = answer, amount = (level) => roundedAmount(answer[`p${level}_mm`]);
  const lines = [`The middle scenario has ${amount(50)} ${reader.units}, and eight of ten have ${amount(10)} to ${amount(90)}.`];
  if (likeliest && percent >= 1) lines.unshift(`Likeliest ${asWindow(likeliest)}, at ${roundedPercent(likeliest.percent)}%.`);
  lines.push(`${answer.simulated ? "Simulated. " : ""}From run ${runText(runs[0])}${runs.length > 1 ? " and earlier ones" : ""}.`);
  $("area-answer").replaceChildren(
    element("p", {}, element("strong", { id: "area-percent" }, `${roundedPercent(percent)}%`), ` ${asWindow(answer)}`),
    element("p", {}, lines.join(" ")),
  );
  showList("area-cautions", answer.cautions.map(inReadersTime));
}

function showWatches(watches) {
  const byState = (a, b) => (b.state === "raised") - (a.state === "raised");
  $("watches").hidden = !watches.length;
  $("watch-list").replaceChildren(...[...watches].sort(byState).map(({ name, state, percent, checked_at: checkedAt, caveats, text }) => {
    const but = caveats.length ? ` but ${caveats.join(" and ")}` : "";
    const chance = percent === null ? "" : `Now ${roundedPercent(percent)}%. `;
    const checked = checkedAt ? `Checked ${timeText(Date.parse(checkedAt))}.` : "";
    const details = [chance + checked, (state !== "quiet" || caveats.length) && text].filter(Boolean).map((line) => element("small", {}, line));
    return element("li", { className: state }, element("b", {}, STATES[state] + but), ` ${name}`, ...details);
  }));
}
