// The page. What is chosen lives in the address after "#", so a view can be bookmarked or sent to someone.

import { drawMeteogram } from "./meteogram.js";
import { $, ask, element, offer, say, showList } from "./page.js";

const REFRESH_MS = 30_000;
const SETTLE_MS = 120;
const chosen = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
let overview, shownGrid, drawing = 0, timer;
// Until someone picks a run, the page follows the service to each new one.
let isFollowing = !chosen.run;

const runText = (run) => `${run.replace("T", " ")}Z`;

function validText(run, lead) {
  const end = new Date(Date.parse(`${run}:00Z`) + lead * 3_600_000);
  return `${end.toUTCString().slice(0, 3)} ${runText(end.toISOString().slice(0, 13))}`;
}

const period = () => Number(chosen.hours ?? 1);
const publishedTotals = () => overview.runs.find((each) => each.run === chosen.run)?.totals.filter((total) => total.method) ?? [];

// Totals end only at some leads. The first that includes the chosen lead is taken, or else the last.
function moveToATotal() {
  const ends = publishedTotals().filter((total) => total.period_hours === period()).map((total) => total.lead_hours);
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

function showControls() {
  const { run, ...others } = chosen;
  history.replaceState(null, "", `#${new URLSearchParams(isFollowing ? others : chosen)}`);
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

function showLegend({ ends, colours, missing }) {
  const labels = [0, ...ends].map((end, n) => (n === ends.length ? `${end}%` : `${end}`));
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

// Everything is fetched before anything changes, so that a title never stands over another hour's map.
async function showMap(isCurrent) {
  const { run, lead, hours = 1 } = chosen;
  const product = await ask("product", { run, lead, hours });
  const threshold = product.thresholds.includes(Number(chosen.threshold)) ? Number(chosen.threshold) : product.thresholds[0];
  const image = element("img", { id: "map", alt: $("map").alt });
  image.src = `map.png?${new URLSearchParams({ run, lead, hours, threshold, version: product.version })}`;
  const observed = element("img", { id: "observed", alt: $("observed").alt, hidden: !(product.observed && chosen.observed) });
  if (!observed.hidden) observed.src = `observed.png?${new URLSearchParams({ run, lead, hours, threshold })}`;
  const newOutlines = product.grid.name === shownGrid?.name ? {} : ask("outlines", { run, lead, hours });
  const [outlines] = await Promise.all([newOutlines, image.decode(), observed.hidden || observed.decode()]);
  if (!isCurrent()) return;

  shownGrid = product.grid;
  chosen.threshold = threshold;
  offer("threshold", product.thresholds, (each) => `${each} mm`, threshold);
  $("observed").replaceWith(observed);
  $("observed-choice").hidden = !product.observed;
  $("show-observed").checked = Boolean(chosen.observed);
  $("map").replaceWith(image);
  $("overlay").setAttribute("viewBox", `0 0 ${shownGrid.columns} ${shownGrid.rows}`);
  for (const [kind, path] of Object.entries(outlines)) $(kind).setAttribute("d", path);
  $("frame").style.setProperty("--ratio", shownGrid.columns / shownGrid.rows / product.aspect);
  $("frame").hidden = false;
  $("simulated").hidden = !product.simulated;
  $("title").textContent = `Chance of ${threshold} mm or more in the ${period() === 1 ? "hour" : `${hours} hours`} ending ${validText(run, lead)}`;
  $("made-by").textContent = madeBy(product);
  say("");
}

async function showPlace(isCurrent) {
  const { run, lead, hours = 1, threshold, row, column } = chosen;
  const [x, y, arm] = [Number(column) + 0.5, shownGrid.rows - row - 0.5, shownGrid.columns / 90];
  $("marker").setAttribute("d", `M${x - arm},${y}h${2 * arm}M${x},${y - arm}v${2 * arm}`);
  const query = { run, lead, hours, threshold, row, column };
  if ($("place").dataset.query !== JSON.stringify(query)) clearPlace("Reading the run…");
  const point = await ask("point", query);
  if (!isCurrent()) return;
  $("place").dataset.query = JSON.stringify(query);
  $("place").textContent = `Chance of ${threshold} mm or more at ${point.latitude.toFixed(2)}, ${point.longitude.toFixed(2)}`;
  drawMeteogram($("meteogram"), point.series, overview.last_lead, period(), Number(lead), (next) => choose({ lead: next }));
  const rows = point.values.map(([name, value]) => [element("td", {}, name), element("td", {}, String(value ?? "no value"))]);
  $("values").replaceChildren(element("caption", {}, `At +${lead} h`), ...rows.map((cells) => element("tr", {}, ...cells)));
}

function clearPlace(title) {
  $("place").textContent = title;
  $("place").dataset.query = "";
  $("meteogram").replaceChildren();
  $("values").replaceChildren();
}

async function draw() {
  const mine = ++drawing;
  const isCurrent = () => mine === drawing;
  try {
    if (!chosen.run) throw new Error("There are no products yet.");
    await showMap(isCurrent);
    if (isCurrent() && chosen.row) await showPlace(isCurrent);
  } catch (error) {
    if (!isCurrent()) return;
    say(error.message);
    $("frame").hidden = $("simulated").hidden = true;
    $("title").textContent = $("made-by").textContent = "";
    clearPlace("");
    if (error.message.match(/^(row|column) /)) delete chosen.row;
  }
  if (isCurrent()) document.body.ariaBusy = "false";
}

async function refresh() {
  try {
    overview = await ask("runs");
    const published = (run) => run?.leads.filter((lead) => lead.method) ?? [];
    if (isFollowing) chosen.run = overview.default ?? overview.runs.find((run) => published(run).length)?.run;
    chosen.lead ??= published(overview.runs.find((run) => run.run === chosen.run))[0]?.lead_hours ?? 1;
    $("report").hidden = !overview.report;
    $("scores").hidden = !overview.scores;
    showList("problems", overview.problems);
    showLegend(overview.legend);
    choose({});
  } catch (error) {
    say(`The server does not answer, so this may be out of date: ${error.message}`);
  }
  setTimeout(refresh, REFRESH_MS);
}

for (const name of ["run", "hours", "threshold", "lead"]) {
  $(name).addEventListener(name === "lead" ? "input" : "change", (event) => choose({ [name]: event.target.value }));
}
$("show-observed").addEventListener("change", (event) => choose({ observed: event.target.checked ? "1" : "" }));
$("frame").addEventListener("click", (event) => {
  const box = $("frame").getBoundingClientRect();
  const index = (share, count) => String(Math.min(Math.max(Math.floor(share * count), 0), count - 1));
  choose({
    row: index((box.bottom - event.clientY) / box.height, shownGrid.rows),
    column: index((event.clientX - box.left) / box.width, shownGrid.columns),
  });
});
refresh();
