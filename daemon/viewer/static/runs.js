// The table of recent runs by lead. It is one stop for the Tab key, and the arrows move inside it.

import { $, element } from "./page.js";
import { HOUR_MS, runText, timeOfHour, timeText } from "./times.js";

const MOVES = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0], Home: [0, -Infinity], End: [0, Infinity] };

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const endOf = ({ run, lead }) => timeOfHour(run) + lead * HOUR_MS;

function rowOf({ run, leads }, lastLead) {
  const cells = Array.from({ length: lastLead }, (_, index) => {
    const { state, method, model, calibration, reason } = leads.find((each) => each.lead_hours === index + 1) ?? {};
    const title = [`+${index + 1} h`, method ?? state ?? "not part of this run", model, calibration, reason].filter(Boolean).join(", ");
    const cell = element("td", { className: method ?? state ?? "", title, tabIndex: -1 });
    Object.assign(cell.dataset, { run, lead: index + 1, method: method ?? "" });
    return cell;
  });
  return element("tr", {}, element("th", { scope: "row" }, runText(run)), ...cells);
}

export class RunsTable {
  #table = $("runs");
  #listed;

  constructor(choose) {
    const open = ({ dataset }) => dataset.method && choose({ run: dataset.run, time: endOf(dataset), hours: 1 });
    this.#table.addEventListener("click", ({ target }) => open(target));
    this.#table.addEventListener("focusin", ({ target }) => {
      this.#makeTheStop(target);
      $("lead-details").textContent = `${runText(target.dataset.run)} ${target.title}. Ends ${timeText(endOf(target.dataset))}.`;
    });
    this.#table.addEventListener("keydown", (event) => {
      if (event.altKey || event.ctrlKey || event.metaKey) return;
      if (event.key in MOVES) this.#beside(event.target, ...MOVES[event.key]).focus();
      else if (event.key === "Enter" || event.key === " ") open(event.target);
      else return;
      event.preventDefault();
      event.stopPropagation();
    });
  }

  show({ runs, last_lead: lastLead }) {
    if (JSON.stringify(runs) === this.#listed) return;
    this.#listed = JSON.stringify(runs);
    const focused = this.#table.contains(document.activeElement) && document.activeElement.dataset;
    this.#table.style.setProperty("--leads", lastLead);
    this.#table.replaceChildren(...runs.map((run) => rowOf(run, lastLead)));
    this.#makeTheStop(this.#table.querySelector("td"));
    if (focused) this.#cellOf(focused)?.focus({ preventScroll: true });
  }

  mark(product) {
    this.#table.querySelector(".chosen")?.classList.remove("chosen");
    const cell = product && this.#cellOf(product);
    cell?.classList.add("chosen");
    if (cell && !this.#table.contains(document.activeElement)) this.#makeTheStop(cell);
  }

  #cellOf({ run, lead }) {
    return this.#table.querySelector(`[data-run="${run}"][data-lead="${lead}"]`);
  }

  #beside(cell, down, right) {
    const { rows } = this.#table, { cells } = rows[clamp(cell.parentElement.rowIndex + down, 0, rows.length - 1)];
    return cells[clamp(cell.cellIndex + right, 1, cells.length - 1)];
  }

  #makeTheStop(cell) {
    this.#table.querySelector("[tabindex='0']")?.setAttribute("tabindex", -1);
    cell?.setAttribute("tabindex", 0);
  }
}
