// Why the map may not be trusted: above it in a few words, and the service's problems in full beside it.

import { $, element, showList } from "./page.js";
import { timeText } from "./times.js";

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

// `lostSince` is when the server last answered, if it no longer does.
export function showWarnings({ overview, timeline, lostSince }) {
  const lines = [];
  if (lostSince) lines.push(serious(`The server has not answered since ${timeText(lostSince)}, so this may be out of date.`));
  if (overview) lines.push(...ofTheService(overview));
  const cautions = timeline?.cautions.map(sentence).join(" ");
  if (timeline?.old) lines.push(serious(`Old forecast. ${cautions}`));
  else if (cautions) lines.push(minor(cautions));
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
