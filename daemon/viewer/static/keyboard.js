// The page's keys. docs/viewing.md and the page itself list them.

import { $ } from "./page.js";

const PAN_PX = 80;

export function listenToKeys({ map, stepTime, stepThreshold, togglePlaying, goToNow, toggleWall }) {
  const anywhere = {
    ArrowLeft: () => stepTime(-1),
    ArrowRight: () => stepTime(1),
    " ": togglePlaying,
    "+": () => map.zoomBy(2),
    "=": () => map.zoomBy(2),
    "-": () => map.zoomBy(1 / 2),
    0: () => map.zoomBy(0),
    t: () => stepThreshold(1),
    T: () => stepThreshold(-1),
    n: goToNow,
    w: toggleWall,
    g: () => $("position").select(),
    Enter: () => map.pickAt(),
  };
  const withShift = {
    ArrowLeft: () => map.panBy(-PAN_PX, 0),
    ArrowRight: () => map.panBy(PAN_PX, 0),
    ArrowUp: () => map.panBy(0, -PAN_PX),
    ArrowDown: () => map.panBy(0, PAN_PX),
  };
  document.addEventListener("keydown", (event) => {
    const action = (event.shiftKey && withShift[event.key]) || anywhere[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey || isTheControlsOwn(event)) return;
    event.preventDefault();
    action();
  });
}

function isTheControlsOwn({ target, key }) {
  if (target.matches("select, input[type=text], input[type=number]")) return true;
  return target.matches("button, a, input, summary") && [" ", "Enter"].includes(key);
}
