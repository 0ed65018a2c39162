// The reader's choice in the page's address and the browser's history.
//
// A choice has any of: `run` ("current" or a run; without it the server's default), `time` (the end of the window;
// without it the coming one), `hours`, `layer`, `threshold`, `at` (a position), `view`, `observed`, `wall`, `units` and
// `zone`. The address names the very run and time on show, so a copy of it leads to the same map on any later day.
// That this tab follows the clock and new runs is kept in the history's state, which survives a reload but is not copied.

import { hourName, timeOfHour } from "./times.js";

const PERIODS = [1, 3, 6, 12, 24];

function numbers(text, count) {
  const found = text?.split(",").map((each) => Number.parseFloat(each));
  return found?.length === count && found.every(Number.isFinite) ? found : undefined;
}

const isHour = (text) => /^\d{4}-\d\d-\d\dT\d\d/.test(text) && Number.isFinite(timeOfHour(text));

export function readChoice() {
  if (history.state?.hash === location.hash) return history.state.choice;
  const given = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const [row, column] = numbers(`${given.row},${given.column}`, 2) ?? [];
  const run = isHour(given.run) ? given.run.slice(0, 13) : undefined;
  return {
    run: given.run === "current" ? "current" : run,
    time: isHour(given.time) ? timeOfHour(given.time) : undefined,
    hours: PERIODS.find((hours) => hours === Number(given.hours)) ?? 1,
    layer: given.layer,
    threshold: numbers(given.threshold, 1)?.[0],
    at: numbers(given.at, 2),
    view: numbers(given.view, 3),
    observed: Boolean(given.observed),
    wall: Boolean(given.wall),
    units: given.units,
    zone: given.zone,
    // Older links give a lead for the time, and a grid point for the position.
    lead: numbers(given.lead, 1)?.[0],
    point: row === undefined ? undefined : { row, column },
  };
}

export function linkTo({ run, time, hours, layer, threshold, at, view, observed, wall, units, zone }) {
  const parts = {
    run,
    time: time && `${hourName(time)}Z`,
    hours: hours > 1 && hours,
    layer: layer !== "chance" && layer,
    threshold,
    at: at?.join(),
    view: view?.map((number) => number.toFixed(2)).join(),
    observed: observed && 1,
    wall: wall && 1,
    units,
    zone,
  };
  const given = Object.entries(parts).filter(([, value]) => value);
  return `#${String(new URLSearchParams(given)).replaceAll("%2C", ",").replaceAll("%2F", "/")}`;
}

// Units and zone are left out, since whoever gets the link has their own.
export function writeAddress(choice, { slot, run, layer, hours }, { isNewEntry }) {
  const shown = { run: slot.product?.run ?? run, time: slot.end, hours, layer: layer.name, threshold: layer.threshold };
  const hash = linkTo({ ...choice, ...shown, units: undefined, zone: undefined }), state = { hash, choice };
  if (JSON.stringify(state) === JSON.stringify(history.state)) return;
  if (isNewEntry) history.pushState(state, "", hash);
  else history.replaceState(state, "", hash);
}
