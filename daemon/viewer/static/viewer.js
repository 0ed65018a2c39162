// The page. What is chosen lives in the address after "#", so a view can be bookmarked or sent to someone.

import { listenToKeys } from "./keyboard.js";
import { MapView } from "./map.js";
import { drawMeteogram } from "./meteogram.js";
import { $, ask, element, offer, say, showList } from "./page.js";
import { roundedMillimetres, roundedPercent } from "./rounding.js";

const REFRESH_MS = 30_000;
const SETTLE_MS = 120;
const PLAYING_PAUSE_MS = 400;
const chosen = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
let overview, shownGrid, shownLayer, drawing = 0, isPlaying = false, timer, addressTimer;
// Until someone picks a run, the page follows the service to each new one.
let isFollowing = !chosen.run;

const [zoom, x, y] = (chosen.view ?? "").split(",").map(Number);
const map = new MapView({ zoom: zoom || 1, x: x || 0, y: y || 0 }, { onPick: choose, onMove: rememberView });

const runText = (run) => `${run.replace("T", " ")}Z`;

function validText(run, lead) {
  const end = new Date(Date.parse(`${run}:00Z`) + lead * 3_600_000);
  return `${end.toUTCString().slice(0, 3)} ${runText(end.toISOString().slice(0, 13))}`;
}

const period = () => Number(chosen.hours ?? 1);
const publishedTotals = () => overview.runs.find((each) => each.run === chosen.run)?.totals.filter((total) => total.method) ?? [];

function publishedLeads() {
  const run = overview.runs.find((each) => each.run === chosen.run);
  const products = period() === 1 ? run?.leads : run?.totals.filter((total) => total.period_hours === period());
  return products?.filter((product) => product.method).map((product) => product.lead_hours) ?? [];
}

// Totals end only at some leads. The first that includes the chosen lead is taken, or else the last.
function moveToATotal() {
  const ends = period() === 1 ? [] : publishedLeads();
  chosen.lead = ends.find((end) => end >= Number(chosen.lead)) ?? ends.at(-1) ?? chosen.lead;
  $("lead").min = ends[0] ?? 1;
  $("lead").step = ends.length ? Math.min(period(), 6) : 1;
}

function choose(changes) {
  Object.assign(chosen, changes);
  moveToATotal();
  isFollowing &&= !changes.run;
  document.body.ariaBusy = "true";
  drawing++;
  showControls();
  clearTimeout(timer);
  timer = setTimeout(draw, SETTLE_MS);
}

// To the next lead that has a product, and round from the last to the first.
function stepLead(direction) {
  const leads = direction > 0 ? publishedLeads() : publishedLeads().reverse();
  const lead = leads.find((each) => (each - chosen.lead) * direction > 0) ?? leads[0];
  if (lead) choose({ lead });
}

function stepThreshold(direction) {
  const { options, selectedIndex } = $("threshold");
  if (options.length) choose({ layer: "chance", threshold: options[(selectedIndex + direction + options.length) % options.length].value });
}

function setPlaying(shouldPlay) {
  isPlaying = shouldPlay;
  $("play").textContent = isPlaying ? "Pause" : "Play";
  if (isPlaying) stepLead(1);
}

async function goTo(text) {
  const numbers = text.replaceAll("\u2212", "-").trim().split(/[\s,;]+/);
  try {
    if (numbers.length !== 2 || numbers.some(isNaN)) throw new Error("Give a latitude and a longitude, as in 39.7, -105.0");
    const { run, lead, hours = 1 } = chosen;
    const point = await ask("locate", { run, lead, hours, latitude: numbers[0], longitude: numbers[1] });
    map.centreOn(point);
    $("frame").focus();
    choose(point);
  } catch (error) {
    say(error.message);
  }
}

// A browser limits how often the address may change, and a drag would pass that.
function rememberView() {
  const { zoom, x, y } = map.view;
  if (zoom > 1) chosen.view = [zoom, x, y].map((number) => number.toFixed(2)).join();
  else delete chosen.view;
  clearTimeout(addressTimer);
  addressTimer = setTimeout(showAddress, SETTLE_MS);
}

function showAddress() {
  const { run, ...others } = chosen;
  history.replaceState(null, "", `#${new URLSearchParams(isFollowing ? others : chosen)}`);
}

function showControls() {
  const { run } = chosen;
  showAddress();
  const runs = [...new Set([...overview.runs.map((each) => each.run), run])].filter(Boolean);
  offer("run", runs, runText, run);
  const periods = [...new Set([1, ...publishedTotals().map((total) => total.period_hours), period()])];
  offer("hours", periods, (hours) => `${hours} h`, period());
  $("hours-choice").hidden = periods.length === 1;
  $("lead").max = overview.last_lead;
  $("lead").value = chosen.lead;
  $("lead-text").textContent = `+${chosen.lead} h`;
  $("runs").replaceChildren(...overview.runs.map(runRow));
}

function runRow({ run, leads }) {
  const cells = Array.from({ length: overview.last_lead }, () => element("td"));
  for (const { lead_hours: lead, state, method, model, calibration, reason } of leads) {
    const cell = cells[lead - 1];
    cell.className = method ?? state;
    cell.classList.toggle("chosen", run === chosen.run && lead === Number(chosen.lead));
    cell.title = [`+${lead} h`, method ?? state, model, calibration, reason].filter(Boolean).join(", ");
    if (method) cell.addEventListener("click", () => choose({ run, lead, hours: 1 }));
  }
  return element("tr", {}, element("th", { scope: "row" }, runText(run)), ...cells);
}

function showLegend({ ends, colours, missing }, unit) {
  const labels = [0, ...ends].map((end, n) => (n === ends.length ? `${end}${unit}` : `${end}`));
  const entries = [...colours.map((colour, n) => [colour, labels[n]]), [missing, "no data"]];
  $("legend").replaceChildren(...entries.map(([colour, label]) => {
    const entry = element("li", {}, label);
    entry.style.setProperty("--colour", colour);
    return entry;
  }));
}

function madeBy({ method, model, calibration, engine, reason, notes, file }) {
  const by = {
    network: ["Network", model && `model ${model}`, engine],
    regression: ["Regression", calibration && `calibration ${calibration}`, reason],
    reference: ["Smoothed reference", reason],
  }[method];
  return [by.filter(Boolean).join(", "), file, ...notes].join(" · ");
}

// What a product can show, by the name that the address has for it.
function layersOf({ percentiles, mean }, threshold) {
  const layers = { chance: { label: "Chance", title: `Chance of ${threshold} mm or more`, query: { threshold } } };
  if (mean) layers.mean = { label: "Mean", title: "Mean amount", query: { mean: 1 } };
  for (const percentile of percentiles) {
    const title = `Amount at percentile ${percentile}`;
    layers[`p${percentile}`] = { label: `Percentile ${percentile}`, title, query: { percentile } };
  }
  return layers;
}

// Everything is fetched before anything changes, so that a title never stands over another hour's map.
async function showMap(isCurrent) {
  const { run, lead, hours = 1 } = chosen;
  const product = await ask("product", { run, lead, hours });
  const threshold = product.thresholds.includes(Number(chosen.threshold)) ? Number(chosen.threshold) : product.thresholds[0];
  const layers = layersOf(product, threshold), wanted = chosen.layer ?? "chance";
  const name = Object.hasOwn(layers, wanted) ? wanted : "chance";
  const layer = { ...layers[name], isChance: name === "chance" };
  const canShowObserved = product.observed && layer.isChance;
  const image = element("img", { id: "map", alt: $("map").alt });
  image.src = `map.png?${new URLSearchParams({ run, lead, hours, ...layer.query, version: product.version })}`;
  const observed = element("img", { id: "observed", alt: $("observed").alt, hidden: !(canShowObserved && chosen.observed) });
  if (!observed.hidden) observed.src = `observed.png?${new URLSearchParams({ run, lead, hours, threshold })}`;
  const newOutlines = product.grid.name === shownGrid?.name ? {} : ask("outlines", { run, lead, hours });
  const [outlines] = await Promise.all([newOutlines, image.decode(), observed.hidden || observed.decode()]);
  if (!isCurrent()) return;

  shownGrid = product.grid;
  shownLayer = layer;
  chosen.threshold = threshold;
  offer("layer", Object.keys(layers), (each) => layers[each].label, name);
  $("layer-choice").hidden = Object.keys(layers).length === 1;
  $("threshold-choice").hidden = !layer.isChance;
  showLegend(...(layer.isChance ? [overview.legend, "%"] : [product.amount_legend, " mm"]));
  offer("threshold", product.thresholds, (each) => `${each} mm`, threshold);
  $("unproven").hidden = !(layer.isChance && product.unproven_mm.includes(threshold));
  $("observed").replaceWith(observed);
  $("observed-choice").hidden = !canShowObserved;
  $("show-observed").checked = Boolean(chosen.observed);
  $("map").replaceWith(image);
  for (const [kind, path] of Object.entries(outlines)) $(kind).setAttribute("d", path);
  $("frame").hidden = false;
  map.show(shownGrid, product.aspect);
  $("simulated").hidden = !product.simulated;
  $("title").textContent = `${layer.title} in the ${period() === 1 ? "hour" : `${hours} hours`} ending ${validText(run, lead)}`;
  $("made-by").textContent = madeBy(product);
  say(name === wanted ? "" : "This product does not have that amount, so its chance is shown.");
}

async function showPlace(isCurrent) {
  const { run, lead, hours = 1, row, column } = chosen;
  map.mark({ row: Number(row), column: Number(column) });
  const query = { run, hours, ...shownLayer.query, row, column };
  if ($("place").dataset.query !== JSON.stringify(query)) clearPlace("Reading the run…");
  const point = await ask("point", { ...query, lead });
  if (!isCurrent()) return;
  $("place").dataset.query = JSON.stringify(query);
  $("place").textContent = `${shownLayer.title} at ${point.latitude.toFixed(2)}, ${point.longitude.toFixed(2)}`;
  drawMeteogram($("meteogram"), point.series, {
    isChance: shownLayer.isChance,
    lastLead: overview.last_lead,
    period: period(),
    chosenLead: Number(lead),
    onChoose: (next) => choose({ lead: next }),
  });
  const leftOut = new Map();
  for (const { lead_hours, reason } of point.left_out ?? []) {
    leftOut.set(reason, [...(leftOut.get(reason) ?? []), `+${lead_hours}`]);
  }
  $("left-out").replaceChildren(
    ...[...leftOut].map(([reason, leads]) => element("li", {}, `Left out ${leads.join(", ")} h: ${reason}`)),
  );
  const rows = point.values.map(([name, value]) => {
    const rounded = name.endsWith("%") ? roundedPercent : roundedMillimetres;
    return [element("td", {}, name), element("td", {}, value === null ? "no value" : rounded(value))];
  });
  $("values").replaceChildren(element("caption", {}, `At +${lead} h`), ...rows.map((cells) => element("tr", {}, ...cells)));
}

function clearPlace(title) {
  $("place").textContent = title;
  $("place").dataset.query = "";
  $("meteogram").replaceChildren();
  $("left-out").replaceChildren();
  $("values").replaceChildren();
}

async function draw() {
  const mine = ++drawing;
  const isCurrent = () => mine === drawing;
  try {
    if (!chosen.run) throw new Error("There are no products yet.");
    await showMap(isCurrent);
    if (isCurrent() && "row" in chosen) await showPlace(isCurrent);
  } catch (error) {
    if (!isCurrent()) return;
    say(error.message);
    $("frame").hidden = $("simulated").hidden = $("unproven").hidden = true;
    $("title").textContent = $("made-by").textContent = "";
    clearPlace("");
    if (error.message.match(/^(row|column) /)) delete chosen.row;
  }
  if (!isCurrent()) return;
  document.body.ariaBusy = "false";
  // Only once a lead is shown, so that playing never runs ahead of a slow server.
  if (isPlaying) timer = setTimeout(() => isPlaying && stepLead(1), PLAYING_PAUSE_MS);
}

// What the viewer itself cannot read has no start.
function withItsStart(text) {
  const since = overview.problem_details.find((problem) => problem.text === text)?.since;
  return since ? `${text} (since ${since.slice(0, 16)}Z)` : text;
}

async function refresh() {
  try {
    overview = await ask("runs");
    const published = (run) => run?.leads.filter((lead) => lead.method) ?? [];
    if (isFollowing) chosen.run = overview.default ?? overview.runs.find((run) => published(run).length)?.run;
    chosen.lead ??= published(overview.runs.find((run) => run.run === chosen.run))[0]?.lead_hours ?? 1;
    $("report").hidden = !overview.report;
    $("scores").hidden = !overview.scores;
    showList("problems", overview.problems.map(withItsStart));
    choose({});
  } catch (error) {
    say(`The server does not answer, so this may be out of date: ${error.message}`);
  }
  setTimeout(refresh, REFRESH_MS);
}

for (const name of ["run", "hours", "layer", "threshold", "lead"]) {
  $(name).addEventListener(name === "lead" ? "input" : "change", (event) => choose({ [name]: event.target.value }));
}
$("show-observed").addEventListener("change", (event) => choose({ observed: event.target.checked ? "1" : "" }));
$("play").addEventListener("click", () => setPlaying(!isPlaying));
$("zoom-in").addEventListener("click", () => map.zoomBy(2));
$("zoom-out").addEventListener("click", () => map.zoomBy(1 / 2));
$("go-to").addEventListener("submit", (event) => {
  event.preventDefault();
  goTo($("position").value);
});
listenToKeys({ map, stepLead, stepThreshold, togglePlaying: () => setPlaying(!isPlaying), startTyping: () => $("position").select() });
refresh();
