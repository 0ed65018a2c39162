// Zooming and panning the map, by mouse, touch or a caller's keys.
// Positions are in the picture's pixels, one for each grid point, from its north-west corner.

import { $ } from "./page.js";

const LARGEST_CELL_PX = 64, SHARP_CELL_PX = 3, CLICK_SLOP_PX = 5, AROUND_A_TOWN_KM = 160;
const WHEEL_PX_TO_DOUBLE = 250, WHEEL_LINE_PX = 30;

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

export class MapView {
  #frame = $("frame");
  #pointers = new Map();
  #draggedPx = 0;
  #grid;
  #marked;

  // The zoom, and the position at the frame's centre. Callers have it as [zoom, x, y], or not at all for the whole map.
  view = { zoom: 1, x: 0, y: 0 };

  // `onPick` gets the grid point of a click, `onMove` the view, and `onLayOut` the part of the picture in sight.
  constructor({ onPick, onMove, onLayOut }) {
    Object.assign(this, { onPick, onMove, onLayOut });
    const on = (type, handle, options) => this.#frame.addEventListener(type, handle.bind(this), options);
    on("wheel", this.#onWheel, { passive: false });
    on("pointerdown", this.#onPress);
    on("pointermove", this.#onDrag);
    on("pointerup", this.#onRelease);
    on("pointercancel", (event) => this.#pointers.delete(event.pointerId));
    new ResizeObserver(() => this.#layOut()).observe(this.#frame);
  }

  show({ grid: { rows, columns }, aspect, spacing_km: spacingKm }, [zoom, x, y] = [1, 0, 0]) {
    this.#grid = { rows, columns, aspect, spacingKm };
    this.view = { zoom, x, y };
    this.#frame.style.setProperty("--ratio", columns / rows / aspect);
    this.#layOut();
  }

  mark(point) {
    this.#marked = point;
    this.#layOut();
  }

  // The place under `at`, an offset from the frame's centre, stays where it is.
  zoomBy(factor, at = { x: 0, y: 0 }) {
    if (!this.#grid) return;
    const before = this.#under(at);
    this.view.zoom = clamp(this.view.zoom * factor, 1, this.#largestZoom());
    const after = this.#under(at);
    this.view.x += before.x - after.x;
    this.view.y += before.y - after.y;
    this.#moved();
  }

  panBy(rightPx, downPx) {
    if (!this.#grid) return;
    Object.assign(this.view, this.#under({ x: rightPx, y: downPx }));
    this.#moved();
  }

  // Zoomed in if need be, until the towns nearby have their names.
  viewAround(point) {
    const { width, height } = this.#frame.getBoundingClientRect(), { x, y } = this.#middleOf(point);
    const cellPx = (Math.min(width, height) * this.#grid.spacingKm) / AROUND_A_TOWN_KM;
    return [Math.max(cellPx / this.#cell(1).height, this.view.zoom), x, y];
  }

  // With room around a box of the picture.
  viewOf([left, top, right, bottom]) {
    const { width, height } = this.#frame.getBoundingClientRect(), cell = this.#cell(1);
    const zoom = Math.min(width / cell.width / (right - left), height / cell.height / (bottom - top)) / 2.5;
    return [clamp(zoom, 1, this.#largestZoom() / 2), (left + right) / 2, (top + bottom) / 2];
  }

  pickAt(at = { x: 0, y: 0 }) {
    if (!this.#grid) return;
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
    const { zoom, x, y } = this.view;
    this.onMove(zoom > 1 ? [zoom, x, y] : undefined);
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
    $("lines").setAttribute("viewBox", `${left} ${top} ${across} ${down}`);
    $("marker").hidden = !this.#marked;
    if (this.#marked) {
      const { x, y } = this.#middleOf(this.#marked);
      Object.assign($("marker").style, { left: `${(x - left) * cell.width}px`, top: `${(y - top) * cell.height}px` });
    }
    this.onLayOut({ left, top, across, down, cell });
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
