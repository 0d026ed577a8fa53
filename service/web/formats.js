// The formats and depths on offer. Once the server has seen the images, only those that will work are.

import { byId } from "./dom.js";

const EIGHT_BIT = ["jpeg", "webp"];
const LOSSY = ["jpeg", "webp", "avif", "jxl"];
const DEPTHS = ["", "16", "8", "float32"];

export class Formats {
  // For each image that has been seen, the offers in its previews' report.
  #offers = [];
  #depthWasImplied = false;

  offer(jobs) {
    this.#offers = jobs.map((job) => job?.result?.preview?.formats).filter((each) => each?.length);
  }

  #depthsOf(format) {
    if (format === "dng" && (byId("task").value !== "denoise" || byId("options").elements.sigma.value)) return [];
    if (!this.#offers.length) return EIGHT_BIT.includes(format) ? ["8"] : format === "dng" ? [""] : DEPTHS;
    const holds = (offers, depth) => offers.find((each) => each.output_format === format)?.depths.includes(depth || "same");
    return DEPTHS.filter((depth) => this.#offers.every((offers) => holds(offers, depth)));
  }

  /** A depth that was chosen only to suit a format goes with that format. */
  suit(changed) {
    const [depth, depths] = [byId("depth"), this.#depthsOf(byId("format").value)];
    if (changed === "depth") this.#depthWasImplied = false;
    if (changed === "task" && !depths.length) byId("format").value = "";
    if (changed !== "output_format") return;
    if (this.#depthWasImplied) depth.value = "";
    this.#depthWasImplied = !depths.includes(depth.value);
    if (this.#depthWasImplied) depth.value = depths[0] ?? "";
  }

  render() {
    const format = byId("format").value;
    // A choice that is disabled would be left out of the form, and so be changed without a word.
    for (const each of byId("format").options) each.disabled = !each.selected && !this.#depthsOf(each.value).length;
    for (const each of byId("depth").options) each.disabled = !each.selected && !this.#depthsOf(format).includes(each.value);
    byId("no-picture").hidden = ["png", "jpeg"].some((name) => this.#depthsOf(name).length);
    const quality = byId("quality-field");
    quality.hidden = !LOSSY.includes(format);
    quality.querySelector("input").disabled = quality.hidden;
    byId("noise-map").disabled = format === "dng";
  }
}
