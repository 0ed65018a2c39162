// Zooming and panning the map, by mouse, touch or a caller's keys.
// Positions are in the picture's pixels, one for each grid point, from its north-west corner.

import { $ } from "./page.js";

const LARGEST_CELL_PX = 40, SHARP_CELL_PX = 3, MARKER_PX = 9, CLICK_SLOP_PX = 5;
const WHEEL_PX_TO_DOUBLE = 250, WHEEL_LINE_PX = 30;

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

export class MapView {
  #frame = $("frame");
  #pointers = new Map();
  #draggedPx = 0;
  #grid;
  #marked;

  // `view` has the zoom, and the position at the frame's centre. `onPick` gets the grid point of a click.
  constructor(view, { onPick, onMove }) {
    Object.assign(this, { view, onPick, onMove });
    const on = (type, handle, options) => this.#frame.addEventListener(type, handle.bind(this), options);
    on("wheel", this.#onWheel, { passive: false });
    on("pointerdown", this.#onPress);
    on("pointermove", this.#onDrag);
    on("pointerup", this.#onRelease);
    on("pointercancel", (event) => this.#pointers.delete(event.pointerId));
    new ResizeObserver(() => this.#layOut()).observe(this.#frame);
  }

  show({ rows, columns }, aspect) {
    this.#grid = { rows, columns, aspect };
    this.#frame.style.setProperty("--ratio", columns / rows / aspect);
    this.#layOut();
  }

  mark(point) {
    this.#marked = point;
    this.#layOut();
  }

  // The place under `at`, an offset from the frame's centre, stays where it is.
  zoomBy(factor, at = { x: 0, y: 0 }) {
    if (this.#frame.hidden) return;
    const before = this.#under(at);
    this.view.zoom = clamp(this.view.zoom * factor, 1, this.#largestZoom());
    const after = this.#under(at);
    this.view.x += before.x - after.x;
    this.view.y += before.y - after.y;
    this.#moved();
  }

  panBy(rightPx, downPx) {
    if (this.#frame.hidden) return;
    Object.assign(this.view, this.#under({ x: rightPx, y: downPx }));
    this.#moved();
  }

  // Zooms in if need be, until single points can be told apart.
  centreOn(point) {
    const zoom = this.view.zoom * Math.max(2 * SHARP_CELL_PX / this.#cell().width, 1);
    Object.assign(this.view, this.#middleOf(point), { zoom });
    this.#moved();
  }

  pickAt(at = { x: 0, y: 0 }) {
    if (this.#frame.hidden) return;
    const { x, y } = this.#under(at), { rows, columns } = this.#grid;
    if (x >= 0 && x < columns && y >= 0 && y < rows) this.onPick({ row: rows - 1 - Math.floor(y), column: Math.floor(x) });
  }

  #middleOf({ row, column }) {
    return { x: column + 0.5, y: this.#grid.rows - row - 0.5 };
  }

  #cell(zoom = this.view.zoom) {
    const { width, height } = this.#frame.getBoundingClientRect(), { rows, columns, aspect } = this.#grid;
    const cellWidth = zoom * Math.min(width / columns, height / rows / aspect);
    return { width: cellWidth, height: cellWidth * aspect };
  }

  #largestZoom() {
    return Math.max(LARGEST_CELL_PX / this.#cell(1).width, 1);
  }

  #under(offset) {
    const cell = this.#cell();
    return { x: this.view.x + offset.x / cell.width, y: this.view.y + offset.y / cell.height };
  }

  #offsetOf({ clientX, clientY }) {
    const box = this.#frame.getBoundingClientRect();
    return { x: clientX - box.left - box.width / 2, y: clientY - box.top - box.height / 2 };
  }

  #moved() {
    this.#layOut();
    this.onMove();
  }

  #layOut() {
    const box = this.#frame.getBoundingClientRect(), { view } = this;
    if (!this.#grid || !box.width) return;
    view.zoom = clamp(view.zoom, 1, this.#largestZoom());
    const cell = this.#cell(), { rows, columns } = this.#grid;
    const [across, down] = [box.width / cell.width, box.height / cell.height];
    const keptInside = (centre, shown, count) => (shown >= count ? count / 2 : clamp(centre, shown / 2, count - shown / 2));
    view.x = keptInside(view.x, across, columns);
    view.y = keptInside(view.y, down, rows);

    const [left, top] = [view.x - across / 2, view.y - down / 2];
    const picture = { left: -left * cell.width, top: -top * cell.height, width: columns * cell.width, height: rows * cell.height };
    for (const [name, px] of Object.entries(picture)) this.#frame.style.setProperty(`--${name}`, `${px}px`);
    this.#frame.classList.toggle("zoomed", view.zoom > 1);
    this.#frame.classList.toggle("sharp", view.zoom > 1 && cell.width >= SHARP_CELL_PX);
    $("overlay").setAttribute("viewBox", `${left} ${top} ${across} ${down}`);
    $("marker").setAttribute("d", this.#marked ? this.#cross(cell) : "");
  }

  #cross(cell) {
    const { x, y } = this.#middleOf(this.#marked), [armX, armY] = [MARKER_PX / cell.width, MARKER_PX / cell.height];
    return `M${x - armX},${y}h${2 * armX}M${x},${y - armY}v${2 * armY}`;
  }

  #onWheel(event) {
    event.preventDefault();
    const px = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : WHEEL_LINE_PX);
    this.zoomBy(2 ** (-px / WHEEL_PX_TO_DOUBLE), this.#offsetOf(event));
  }

  #onPress(event) {
    if (event.button !== 0 || event.target.closest("button")) return;
    // A second finger makes it a pinch, and never a click.
    this.#draggedPx = this.#pointers.size ? Infinity : 0;
    this.#pointers.set(event.pointerId, this.#offsetOf(event));
    this.#frame.setPointerCapture(event.pointerId);
  }

  #onDrag(event) {
    const from = this.#pointers.get(event.pointerId), to = this.#offsetOf(event);
    if (!from) return;
    const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
    const otherFinger = [...this.#pointers.values()].find((each) => each !== from);
    this.#pointers.set(event.pointerId, to);
    this.#draggedPx += distance(from, to);
    if (otherFinger) this.zoomBy(distance(to, otherFinger) / (distance(from, otherFinger) || 1), otherFinger);
    else this.panBy(from.x - to.x, from.y - to.y);
  }

  #onRelease(event) {
    if (this.#pointers.delete(event.pointerId) && this.#draggedPx < CLICK_SLOP_PX) this.pickAt(this.#offsetOf(event));
  }
}
