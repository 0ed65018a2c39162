// The page of running scores. What is chosen lives in the address after "#".

import { axis, drawChart } from "./chart.js";
import { $, ask, element, offer, say, showList } from "./page.js";

const DAY_MS = 86_400_000;
const DAY_CHOICES = [7, 30, 90, 365];
const chosen = { days: 30, hours: 1, ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))) };
let drawing = 0;

const percent = (share) => `${Math.round(100 * share)}%`;
const dayNumber = (day) => Date.parse(day) / DAY_MS;
const SCORES = {
  skill: { neutral: 0, tick: percent, leastStep: 0.01, text: (value) => `${value < 0 ? "" : "+"}${(100 * value).toFixed(1)}%` },
  bias: { neutral: 1, tick: (value) => value.toFixed(1), leastStep: 0.1, text: (value) => value.toFixed(2) },
};
const ALONG = {
  day: { x: (row) => dayNumber(row.day), tick: (number) => new Date(number * DAY_MS).toISOString().slice(5, 10) },
  lead: { x: (row) => row.lead, tick: (lead) => `+${lead} h` },
};

function showTable(rows) {
  $("overall").tBodies[0].replaceChildren(...rows.map((row) => {
    const scores = Object.entries(SCORES).map(([name, { text }]) => (row[name] === null ? "" : text(row[name])));
    const cells = [row.method, String(row.products), row.brier.toFixed(5), ...scores];
    return element("tr", { className: row.method }, ...cells.map((cell) => element("td", {}, cell)));
  }));
}

function showScore(name, along, allRows, marks = []) {
  const [score, { x, tick }] = [SCORES[name], ALONG[along]];
  const rows = allRows.filter((row) => row[name] !== null);
  const lines = {};
  for (const row of rows) {
    (lines[row.method] ??= []).push({ x: x(row), y: row[name], text: `${row.method}, ${tick(x(row))}: ${score.text(row[name])}` });
  }
  drawChart($(`${name}-by-${along}`), {
    xAxis: axis([...allRows.map(x), ...marks.map((mark) => mark.x)], tick, 1),
    yAxis: axis([score.neutral, ...rows.map((row) => row[name])], score.tick, score.leastStep),
    guide: [score.neutral, score.neutral],
    lines,
    marks,
  });
}

function showReliability(curves) {
  const lines = Object.fromEntries(Object.entries(curves).map(([method, points]) => [
    method,
    points.map(([x, y, count]) => ({ x, y, text: `${method}: said ${percent(x)}, rained ${percent(y)} of ${count} times` })),
  ]));
  drawChart($("reliability"), { xAxis: axis([0, 1], percent), yAxis: axis([0, 1], percent), guide: [0, 1], lines });
}

function show(page) {
  offer("days", [...new Set([...DAY_CHOICES, Number(chosen.days)])], (days) => `${days} days`, chosen.days);
  offer("hours", [...new Set([...page.periods, Number(chosen.hours)])], (hours) => `${hours} h`, chosen.hours);
  offer("threshold", page.thresholds, (threshold) => `${threshold} mm`, page.threshold);
  if (!page.overall.length) throw new Error(["Nothing has been scored in these days.", ...page.gaps].join(" "));
  $("simulated").hidden = !page.overall.some((row) => row.simulated);
  showTable(page.overall);
  showList("problems", page.problems);
  showList("marks", page.marks.map(({ day, text }) => `${day}: ${text}`));
  showList("gaps", page.gaps.map((gap) => `Gap: ${gap}`));
  const marks = page.marks.map(({ day }, n) => ({ x: dayNumber(day), number: n + 1 }));
  for (const name of Object.keys(SCORES)) {
    showScore(name, "day", page.by_day, marks);
    showScore(name, "lead", page.by_lead);
  }
  showReliability(page.reliability);
}

async function draw() {
  const mine = ++drawing;
  document.body.ariaBusy = "true";
  history.replaceState(null, "", `#${new URLSearchParams(chosen)}`);
  let problem = "";
  try {
    const page = await ask("scores", chosen);
    if (mine === drawing) show(page);
  } catch (error) {
    problem = error.message;
  }
  if (mine !== drawing) return;
  say(problem);
  $("charts").hidden = Boolean(problem);
  document.body.ariaBusy = "false";
}

for (const name of ["days", "hours", "threshold"]) {
  $(name).addEventListener("change", (event) => {
    chosen[name] = event.target.value;
    draw();
  });
}
draw();
