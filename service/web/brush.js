// The tool that paints over what is to be filled in.

import { ARROWS, byId, clamp, place, recall, remember } from "./dom.js";

const COLOUR = "#ff2d78";

export class Brush {
  name = "brush";
  // Each stroke is in the image's own pixels.
  strokes = [];
  #size = [1, 1];
  #cursor = [0, 0];
  #stroke = null;
  // The name and the length of the file that is painted, by which it is known again after a reload.
  #file = null;
  #pen = byId("marks").getContext("2d");

  constructor(viewer, onChange) {
    Object.assign(this, { viewer, onChange });
    byId("brush-size").oninput = () => this.#showCursor();
    byId("brush-undo").onclick = () => this.#keep(this.strokes.slice(0, -1));
    byId("brush-clear").onclick = () => this.#keep([...this.strokes, { clears: true }]);
    byId("brush-mode").oninput = () => byId("canvas").classList.toggle("panning", this.pans);
    document.addEventListener("keydown", (event) => {
      const undoes = (event.ctrlKey || event.metaKey) && !event.shiftKey && event.key.toLowerCase() === "z";
      if (!undoes || viewer.tool !== this || event.target.matches("[type=text], [type=number], [type=password]")) return;
      event.preventDefault();
      byId("brush-undo").click();
    });
  }

  get #mode() {
    return byId("brush-mode").querySelector(":checked").value;
  }

  get pans() {
    return this.#mode === "move";
  }

  get #width() {
    return Math.round(2 ** byId("brush-size").valueAsNumber);
  }

  get #sinceCleared() {
    return this.strokes.slice(this.strokes.findLastIndex(({ clears }) => clears) + 1);
  }

  get empty() {
    return this.#sinceCleared.every(({ erases }) => erases);
  }

  reset() {
    this.#file = null;
    this.#keep([]);
  }

  /** Without a file, it is the one that was painted before the page was reloaded. */
  open({ size, report }, file) {
    const earlier = recall("painting");
    this.#file = file ? `${file.size} ${file.name}` : earlier?.file;
    if (!this.strokes.length && earlier && earlier.file === this.#file) this.strokes = earlier.strokes;
    this.#size = size;
    this.#cursor = size.map((extent) => extent / 2);
    Object.assign(this.#pen.canvas, { width: report.width, height: report.height });
    this.#showCursor();
    this.#keep(this.strokes);
  }

  /** A PNG of the preview's size, which is transparent except where it was painted. */
  mask() {
    return new Promise((resolve) => this.#pen.canvas.toBlob(resolve));
  }

  #keep(strokes) {
    const { width, height } = this.#pen.canvas;
    [this.strokes, this.#stroke] = [strokes, null];
    this.#pen.resetTransform();
    this.#pen.clearRect(0, 0, width, height);
    this.#pen.scale(width / this.#size[0], height / this.#size[1]);
    for (const stroke of this.#sinceCleared) this.#paint(stroke, stroke.points);
    if (this.#file && (strokes.length || recall("painting")?.file === this.#file)) remember("painting", { file: this.#file, strokes });
    byId("brush-undo").disabled = !strokes.length;
    byId("brush-clear").disabled = this.empty;
    this.onChange();
  }

  #paint({ width, erases }, points) {
    const pen = Object.assign(this.#pen, { lineWidth: width, lineCap: "round", lineJoin: "round" });
    pen.strokeStyle = pen.fillStyle = COLOUR;
    pen.globalCompositeOperation = erases ? "destination-out" : "source-over";
    pen.beginPath();
    pen.arc(...points[0], width / 2, 0, 2 * Math.PI);
    pen.fill();
    pen.beginPath();
    for (const point of points) pen.lineTo(...point);
    pen.stroke();
  }

  #showCursor() {
    const width = this.#width;
    byId("brush-size").ariaValueText = byId("brush-width").value = `${width} px`;
    place(byId("cursor"), [...this.#cursor.map((at) => at - width / 2), width, width], this.#size);
  }

  press(point) {
    this.#stroke = { width: this.#width, erases: this.#mode === "erase", points: [point] };
    this.move(point);
  }

  move(point) {
    this.#cursor = point;
    this.#showCursor();
    if (!this.#stroke) return;
    this.#stroke.points.push(point);
    this.#paint(this.#stroke, this.#stroke.points.slice(-2));
  }

  release() {
    if (this.#stroke) this.#keep([...this.strokes, this.#stroke]);
  }

  /** A second finger means that the first was the start of a pinch. */
  abandon() {
    this.#keep(this.strokes);
  }

  /** Says whether the key was one of this tool's. */
  key({ key, shiftKey, ctrlKey, metaKey }) {
    if (ctrlKey || metaKey || this.pans) return false;
    if (key === " " || key === "Enter") {
      if (this.#stroke) this.release();
      else this.press(this.#cursor);
      return true;
    }
    if (!ARROWS[key]) return false;
    const step = Math.max(1, this.#width / 2) * (shiftKey ? 10 : 1);
    this.move(this.#cursor.map((at, axis) => clamp(at + step * ARROWS[key][axis], 0, this.#size[axis])));
    this.viewer.reveal(this.#cursor);
    return true;
  }
}
