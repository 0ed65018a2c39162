// The page of running scores. What is chosen lives in the address after "#".

import { axis, drawChart } from "./chart.js";
import { $, ask, element, offer, say, showList } from "./page.js";

const HOUR_MS = 3_600_000, DAY_MS = 24 * HOUR_MS;
const REFRESH_MS = 300_000;
// An observation comes within hours, so after a day without a new score something has stopped.
const OLD_HOURS = 24;
const DAY_CHOICES = [7, 30, 90, 365];
const inAddress = () => ({ days: 30, hours: 1, ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))) });
let chosen = inAddress();
let drawing = 0;

const percent = (share) => `${Math.round(100 * share)}%`;
const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
const dayNumber = (day) => Date.parse(day) / DAY_MS;
const dayText = (number) => new Date(number * DAY_MS).toISOString().slice(0, 10);
const SCORES = {
  skill: { neutral: 0, tick: percent, leastStep: 0.01, text: (value) => `${value < 0 ? "" : "+"}${(100 * value).toFixed(1)}%` },
  bias: { neutral: 1, tick: (value) => value.toFixed(1), leastStep: 0.1, text: (value) => value.toFixed(2) },
};
const leadText = (lead) => `+${lead} h`;
const ALONG = {
  day: { x: (row) => dayNumber(row.day), tick: (number) => dayText(number).slice(5), title: dayText },
  lead: { x: (row) => row.lead, tick: leadText, title: leadText },
};

function showNewestHour(time) {
  const hours = time && Math.floor((Date.now() - Date.parse(time)) / HOUR_MS);
  const age = hours < 1 ? "within the last hour" : `${hours < 48 ? `${hours} h` : `${Math.floor(hours / 24)} days`} ago`;
  $("newest").textContent = time ? `${time.replace("T", " ").replace("Z", " UTC")}, ${age}` : "None";
  $("newest").classList.toggle("warning", hours >= OLD_HOURS);
}

function showSummary(page) {
  const [first, last] = [page.by_day.at(0)?.day, page.by_day.at(-1)?.day];
  const isPart = first && (first !== page.first_day || last !== page.last_day);
  const scored = first === last ? `on ${first}` : `from ${first} to ${last}`;
  $("headline").textContent = page.summary?.headline ?? "Nothing has been scored in these days.";
  $("period").textContent = `${page.first_day} to ${page.last_day}, in UTC days${isPart ? `, with scores ${scored}` : ""}`;
  $("sample").textContent = page.summary?.sample ?? "None";
  $("sample").classList.toggle("warning", Boolean(page.summary?.is_thin));
  showNewestHour(page.newest_hour);
  showList("unread", page.unread);
  showList("problems", page.problems);
  showList("gaps", page.gaps.map((gap) => `Gap: ${gap}`));
}

function showTable(rows) {
  $("overall").tBodies[0].replaceChildren(...rows.map((row) => {
    const cells = [row.method, String(row.products), row.brier.toFixed(5)].map((text) => element("td", {}, text));
    cells.push(element("td", { colSpan: row.bias === null ? 2 : 1 }, row.no_skill ?? SCORES.skill.text(row.skill)));
    if (row.bias !== null) cells.push(element("td", {}, SCORES.bias.text(row.bias)));
    return element("tr", { className: row.method }, ...cells);
  }));
}

// What is said of one day or lead. Its first row is of what was published.
function scoreColumn(name, at, title, rows) {
  const [published] = rows;
  const isBlank = rows.every((row) => row[name] === null);
  const valueText = (row) => (row[name] === null ? `(${row.no_skill})` : SCORES[name].text(row[name]));
  const values = isBlank
    ? [{ text: `No ${name} is given: ${published.no_skill}.` }]
    : rows.map((row) => ({ method: row.method, text: `${row.method} ${valueText(row)}` }));
  return { x: at, isBlank, values, title: `${title}: ${counted(published.products, "product")}, ${counted(published.events, "wet point")}` };
}

function showScore(name, along, rows, { marks = [], unreadDays = [] } = {}) {
  const [score, { x, tick, title }] = [SCORES[name], ALONG[along]];
  const byX = (a, b) => a.x - b.x;
  const unread = unreadDays.map((day) => ({ x: dayNumber(day), isBlank: true, title: day, values: [{ text: "This day could not be read." }] }));
  const columns = [...Map.groupBy(rows, x)].map(([at, ofColumn]) => scoreColumn(name, at, title(at), ofColumn)).concat(unread).sort(byX);
  const point = (row) => ({ x: x(row), y: row[name], text: row[name] === null ? "" : `${row.method}, ${tick(x(row))}: ${score.text(row[name])}` });
  const breaks = unread.map((column) => ({ x: column.x, y: null }));
  const lines = {};
  for (const [method, ofMethod] of Map.groupBy(rows, (row) => row.method)) lines[method] = [...ofMethod.map(point), ...breaks].sort(byX);
  drawChart($(`${name}-by-${along}`), {
    xAxis: axis([...columns, ...marks].map((each) => each.x), tick, 1),
    yAxis: axis([score.neutral, ...rows.map((row) => row[name] ?? score.neutral)], score.tick, score.leastStep),
    guide: [score.neutral, score.neutral],
    output: $(`${name}-by-${along}-values`),
    lines,
    columns,
    marks,
  });
}

function showReliability(curves) {
  const lines = Object.fromEntries(Object.entries(curves).map(([method, points]) => [
    method,
    points.map(([x, y, count]) => ({ method, x, y, text: `${method}: said ${percent(x)}, rained ${percent(y)} of ${count} times` })),
  ]));
  const bins = Map.groupBy(Object.values(lines).flat(), (point) => Math.round(10 * point.x) / 10);
  const columns = [...bins].map(([x, values]) => ({ x, values, title: `Chances near ${percent(x)}` })).sort((a, b) => a.x - b.x);
  const [xAxis, yAxis] = [axis([0, 1], percent), axis([0, 1], percent)];
  drawChart($("reliability"), { xAxis, yAxis, guide: [0, 1], lines, columns, output: $("reliability-values") });
}

function show(page) {
  offer("days", [...new Set([...DAY_CHOICES, Number(chosen.days)])], (days) => `${days} days`, chosen.days);
  offer("hours", [...new Set([...page.periods, Number(chosen.hours)])], (hours) => `${hours} h`, chosen.hours);
  offer("threshold", page.thresholds, (threshold) => `${threshold} mm`, page.threshold);
  showSummary(page);
  $("simulated").hidden = !page.overall.some((row) => row.simulated);
  if (!page.overall.length) return;
  $("rule").textContent = `Too little rain gives no skill or bias: ${page.rule}. A grey band marks a day or lead without a value.`;
  showTable(page.overall);
  showList("marks", page.marks.map(({ day, text }) => `${day}: ${text}`));
  const marks = page.marks.map(({ day }, n) => ({ x: dayNumber(day), number: n + 1 }));
  for (const name of Object.keys(SCORES)) {
    showScore(name, "day", page.by_day, { marks, unreadDays: page.unread_days });
    showScore(name, "lead", page.by_lead);
  }
  showReliability(page.reliability);
}

async function draw() {
  const mine = ++drawing;
  document.body.ariaBusy = "true";
  history.replaceState(null, "", `#${new URLSearchParams(chosen)}`);
  let page = null, problem = "";
  try {
    page = await ask("scores", chosen);
  } catch (error) {
    // That is how `fetch` fails when nothing answers.
    problem = error instanceof TypeError ? "The viewer does not answer. This page will try again in a few minutes." : error.message;
  }
  if (mine !== drawing) return;
  if (page) show(page);
  say(problem);
  $("summary").hidden = $("gaps").hidden = !page;
  $("charts").hidden = !page?.overall.length;
  document.body.ariaBusy = "false";
}

for (const name of ["days", "hours", "threshold"]) {
  $(name).addEventListener("change", (event) => {
    chosen[name] = event.target.value;
    draw();
  });
}
addEventListener("hashchange", () => {
  chosen = inAddress();
  draw();
});
setInterval(draw, REFRESH_MS);
draw();
