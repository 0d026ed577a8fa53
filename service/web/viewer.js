// Two pictures under a divider, with zoom and pan by mouse, touch and keyboard.

const MAX_SCALE = 32;
const ZOOM_STEP = 1.5;
const PAN_PIXELS = 48;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export class Viewer {
  #size = [1, 1];
  #scale = 1;
  #fitted = true;
  // The point of the picture that is in the middle of the canvas.
  #centre = [0, 0];
  #pointers = new Map();
  #split = 50;

  constructor(canvas, divider, onZoom) {
    Object.assign(this, { canvas, divider, onZoom });
    this.#listenToCanvas();
    this.#listenToDivider();
    this.#moveDivider(50);
    new ResizeObserver(() => (this.#fitted ? this.fit() : this.#draw())).observe(canvas);
  }

  /** Keeps the zoom if the size is the same, so that settings and slices can be compared. */
  setSize(width, height) {
    if (width === this.#size[0] && height === this.#size[1]) return;
    this.#size = [width, height];
    this.fit();
  }

  get #room() {
    return [this.canvas.clientWidth, this.canvas.clientHeight];
  }

  get #fittingScale() {
    return Math.min(MAX_SCALE, ...this.#room.map((room, axis) => room / this.#size[axis]));
  }

  fit() {
    [this.#scale, this.#fitted] = [this.#fittingScale, true];
    this.#draw();
  }

  /** Zooms about a point, given from the middle of the canvas. */
  zoom(factor, point = [0, 0]) {
    const scale = clamp(this.#scale * factor, Math.min(this.#fittingScale, 1), MAX_SCALE);
    this.#centre = this.#centre.map((at, axis) => at + point[axis] * (1 / this.#scale - 1 / scale));
    [this.#scale, this.#fitted] = [scale, false];
    this.#draw();
  }

  zoomIn = () => this.zoom(ZOOM_STEP);
  zoomOut = () => this.zoom(1 / ZOOM_STEP);

  #pan(by) {
    this.#centre = this.#centre.map((at, axis) => at - by[axis] / this.#scale);
    this.#draw();
  }

  #draw() {
    if (!this.#scale) return;
    const [room, scale] = [this.#room, this.#scale];
    this.#centre = this.#centre.map((at, axis) => {
      const margin = Math.min(room[axis] / scale, this.#size[axis]) / 2;
      return clamp(at, margin, this.#size[axis] - margin);
    });
    const [left, top] = this.#centre.map((at, axis) => `${Math.round(room[axis] / 2 - at * scale)}px`);
    const [width, height] = this.#size.map((extent) => `${Math.round(extent * scale)}px`);
    for (const image of this.canvas.querySelectorAll("img")) {
      Object.assign(image.style, { left, top, width, height });
    }
    // A browser's smoothing would hide the very noise that is being looked at.
    this.canvas.classList.toggle("magnified", scale >= 2);
    this.onZoom(scale);
  }

  #pointOf(event) {
    const box = this.canvas.getBoundingClientRect();
    return [event.clientX - box.left - box.width / 2, event.clientY - box.top - box.height / 2];
  }

  #drag(event) {
    const [from, to] = [this.#pointers.get(event.pointerId), this.#pointOf(event)];
    if (!from) return;
    const other = [...this.#pointers.values()].find((each) => each !== from);
    this.#pointers.set(event.pointerId, to);
    this.#pan(to.map((at, axis) => (at - from[axis]) / this.#pointers.size));
    if (!other) return;
    const reach = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]) || 1;
    this.zoom(reach(to) / reach(from), to.map((at, axis) => (at + other[axis]) / 2));
  }

  #listenToCanvas() {
    const { canvas } = this;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, this.#pointOf(event));
    };
    canvas.onpointermove = (event) => this.#drag(event);
    canvas.onpointerup = canvas.onpointercancel = (event) => this.#pointers.delete(event.pointerId);
    canvas.ondblclick = (event) => this.zoom(2, this.#pointOf(event));
    canvas.onwheel = (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoom(2 ** clamp(-pixels / 300, -1, 1), this.#pointOf(event));
    };
    canvas.onkeydown = (event) => {
      const zooms = { "+": this.zoomIn, "=": this.zoomIn, "-": this.zoomOut, 0: () => this.fit() };
      const arrow = ARROWS[event.key];
      if (event.ctrlKey || event.metaKey || event.altKey || !(arrow || zooms[event.key])) return;
      event.preventDefault();
      if (arrow) this.#pan(arrow.map((sign) => sign * PAN_PIXELS));
      else zooms[event.key]();
    };
  }

  #moveDivider(percent) {
    this.#split = clamp(percent, 0, 100);
    this.canvas.style.setProperty("--split", `${this.#split}%`);
    this.divider.setAttribute("aria-valuenow", Math.round(this.#split));
  }

  #listenToDivider() {
    const { divider } = this;
    divider.onpointerdown = (event) => {
      event.stopPropagation();
      divider.setPointerCapture(event.pointerId);
    };
    divider.onpointermove = (event) => {
      if (!divider.hasPointerCapture(event.pointerId)) return;
      this.#moveDivider(50 + (100 * this.#pointOf(event)[0]) / this.#room[0]);
    };
    divider.onkeydown = (event) => {
      const move = { ArrowLeft: -5, ArrowRight: 5, Home: -100, End: 100 }[event.key];
      if (move === undefined) return;
      event.preventDefault();
      event.stopPropagation();
      this.#moveDivider(this.#split + move);
    };
  }
}
