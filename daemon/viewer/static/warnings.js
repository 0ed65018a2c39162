// Why the map may not be trusted: above it in a few words, and the service's problems in full beside it.

import { $, element, showList } from "./page.js";
import { HOUR_MS, runText, timeOfHour, timeText } from "./times.js";

const RECENT_HOURS = 16, NAMED_AREAS = 4;
const STANDSTILL = /^the service is (not running|hung)|^`pqpf run --once` is overdue/;

const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1).replace(/\.$/, "")}.`;
const serious = (text) => element("li", { className: "serious" }, text);
const minor = (text) => element("li", {}, text);

function ofTheService({ problems, problem_details: details }) {
  const standstill = details.find((problem) => STANDSTILL.test(problem.text));
  if (standstill) {
    const since = timeText(Date.parse(standstill.since));
    return [serious(sentence(`${standstill.name.replaceAll("`", "")} (since ${since}), so no new forecast is coming`))];
  }
  if (!problems.length) return [];
  const count = problems.length === 1 ? "is a problem" : `are ${problems.length} problems`;
  const names = details.map((problem) => problem.name).join("; ");
  return [minor(`There ${count}${names ? `: ${names}` : ""}. See "Recent runs".`)];
}

function ofTheWatches({ watches }) {
  const areas = [...new Set(watches.filter((watch) => watch.state === "raised").map((watch) => watch.area))];
  const more = areas.length > NAMED_AREAS ? ` and ${areas.length - NAMED_AREAS} more` : "";
  const text = `A watch is raised for ${areas.slice(0, NAMED_AREAS).join(", ")}${more}.`;
  return areas.length ? [element("li", { className: "watch" }, text)] : [];
}

// The server's sentences are in UTC. Runs are known by that, but the end of a window is not.
export function inReadersTime(caution) {
  return caution.replace(/(ending )?(\d{4}-\d\d-\d\dT\d\d:\d\dZ)/g, (_, ending, time) => {
    return ending ? `${ending}${timeText(Date.parse(time))}` : runText(time);
  });
}

// A run also counts as old once a newer one has begun, which is no cause for alarm on the same day.
function ofTheForecast({ run, old, cautions, now, isStandIn }, { runs }) {
  const isRecent = run !== "current" && !isStandIn && Date.parse(now) - timeOfHour(run) < RECENT_HOURS * HOUR_MS;
  const isOnlySuperseded = isRecent && runs.some((other) => other.run > run);
  const text = cautions.map(inReadersTime).join(" ");
  return old && !isOnlySuperseded ? serious(text) : minor(text);
}

// `lostSince` is when the map was last brought up to date, if that now fails.
export function showWarnings({ overview, timeline, lostSince }) {
  const lines = [];
  if (lostSince) lines.push(serious(`The server has given no update since ${timeText(lostSince)}, so this may be out of date.`));
  if (overview) lines.push(...ofTheService(overview), ...ofTheWatches(overview));
  if (timeline?.cautions.length) lines.push(ofTheForecast(timeline, overview));
  // A screen reader would read the same warnings out again.
  if (lines.map((line) => line.textContent).join("") !== $("warnings").textContent) $("warnings").replaceChildren(...lines);
}

// As `pqpf status` gives them. What the viewer itself cannot read has no start.
export function showProblems({ problems, problem_details: details }) {
  showList("problems", problems.map((text) => {
    const since = details.find((problem) => problem.text === text)?.since;
    return since ? `${text} (since ${since.slice(0, 16)}Z)` : text;
  }));
}
