// The page's keys. docs/viewing.md and the page itself list them.

const PAN_PX = 80;

export function listenToKeys({ map, stepLead, stepThreshold, togglePlaying, startTyping }) {
  const anywhere = {
    ArrowLeft: () => stepLead(-1),
    ArrowRight: () => stepLead(1),
    " ": togglePlaying,
    "+": () => map.zoomBy(2),
    "=": () => map.zoomBy(2),
    "-": () => map.zoomBy(1 / 2),
    0: () => map.zoomBy(0),
    t: () => stepThreshold(1),
    T: () => stepThreshold(-1),
    g: startTyping,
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
  if (target.matches("select, input[type=text]")) return true;
  if (target.matches("input[type=range]")) return key.startsWith("Arrow");
  return target.matches("button, a, input, summary") && [" ", "Enter"].includes(key);
}
