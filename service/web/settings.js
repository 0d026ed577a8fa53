// The settings form: the fields that it stands for, and the files that go with an image.

import { byId } from "./dom.js";
import { Formats } from "./formats.js";
import { reveal } from "./status.js";

export const TASKS = {
  denoise: { verb: "Denoise", after: "After denoising", welcome: "Drop a noisy image here" },
  inpaint: { verb: "Fill in", after: "After filling in", welcome: "Drop a damaged image here" },
  deblur: { verb: "Deblur", after: "After deblurring", welcome: "Drop a blurred image here" },
};
const OF_ONE_IMAGE = ["channel_axis", "axes", "dataset", "sigma"];
const PLAIN = [...OF_ONE_IMAGE, "output_format", "output_quality", "outliers", "stripes"];
const SLIDERS = ["strength", "amount", "chroma_strength"];

export class Settings {
  files = { reference: null, mask: null, psf: null };
  #form = byId("options");
  formats = new Formats();
  // What each control held before a remedy set it, for as long as the user leaves it so.
  #beforeRemedies = {};

  /** `onChange(name)` is told which control the user changed. */
  constructor(onChange) {
    this.#form.reset();
    this.#form.oninput = ({ target }) => {
      if (target.type === "file") return;
      delete this.#beforeRemedies[target.name];
      this.formats.suit(target.name);
      this.render();
      onChange(target.name);
    };
    for (const name of Object.keys(this.files)) {
      byId(`${name}-clear`).onclick = () => {
        this.setFile(name, null);
        byId(`${name}-choose`).focus();
        onChange(name);
      };
    }
    this.render();
  }

  get task() {
    return this.#form.elements.task.value;
  }

  get #values() {
    return Object.fromEntries(new FormData(this.#form));
  }

  get fields() {
    const { task, blur, blur_size: size, depth, amount, chroma_strength, known = "keep", ...fields } = this.#values;
    if (task === "denoise") Object.assign(fields, { amount, chroma_strength });
    if (fields.dataset) fields.dataset = fields.dataset.split(/,\s*(?=\/)/);
    if (task === "inpaint") fields.known = known;
    if (task === "deblur" && blur !== "psf") fields[blur] = size;
    if (depth) fields[depth === "float32" ? "output_dtype" : "output_bits"] = depth;
    return fields;
  }

  /** Changes controls for the images in hand alone. */
  remedy(values) {
    for (const name of Object.keys(values)) this.#beforeRemedies[name] ??= this.#form.elements[name].value;
    this.change(values);
  }

  /** Sets controls by their names. */
  change(values) {
    for (const [name, value] of Object.entries(values)) {
      this.#form.elements[name].value = value;
      this.formats.suit(name === "depth" && name);
    }
    if ("output_format" in values) this.formats.suit("output_format");
    this.render();
  }

  /** The files that the chosen task uses beside the image. */
  get companions() {
    const { task, blur } = this.#values;
    const used = { reference: true, mask: task === "inpaint", psf: task === "deblur" && blur === "psf" };
    return Object.fromEntries(Object.entries(this.files).filter(([name, file]) => file && used[name]));
  }

  /** What must be given before the work can start, in words, if anything. */
  get lacking() {
    const { task, blur, blur_size: size } = this.#values;
    if (task !== "deblur") return null;
    if (blur === "psf") return this.files.psf ? null : "Choose the file of the point-spread function.";
    return size > 0 ? null : "Give the blur's size in pixels.";
  }

  setFile(name, file) {
    this.files[name] = file;
    this.render();
  }

  /** The reference and the mask belong to one image. */
  forgetCompanions() {
    Object.assign(this.files, { reference: null, mask: null });
    this.render();
  }

  /** So do its axes, its noise level and its remedies. */
  forgetImage() {
    this.change(this.#beforeRemedies);
    this.#beforeRemedies = {};
    for (const name of OF_ONE_IMAGE) this.#form.elements[name].value = "";
    byId("axis-field").hidden = byId("dataset-field").hidden = true;
  }

  /** Shows the settings that a job ran with. */
  adopt({ kind, options }) {
    const controls = this.#form.elements;
    const blur = ["psf_sigma", "psf_radius"].find((name) => options[name]);
    if (kind in TASKS) controls.task.value = kind;
    if (kind === "deblur") controls.blur.value = blur ?? "psf";
    if (blur) controls.blur_size.value = [options[blur]].flat().at(-1);
    controls.preset.value = options.preset ?? "balanced";
    for (const name of SLIDERS) controls[name].value = options[name] ?? 1;
    for (const name of PLAIN) controls[name].value = [options[name] ?? ""].flat().join(", ").replace(/^auto$/, "");
    controls.known.checked = options.known === "denoise";
    if (controls.output_format.selectedIndex < 0) controls.output_format.value = "";
    controls.depth.value = options.output_dtype === "float32" ? "float32" : (options.output_bits ?? "");
    controls.noise_map.checked = Boolean(options.noise_map) && !options.crop_width;
    for (const name of [...OF_ONE_IMAGE, "outliers", "stripes"]) if (controls[name].value) reveal(name);
    this.render();
  }

  render() {
    const { task, blur } = this.#values;
    for (const { id, valueAsNumber } of SLIDERS.map((name) => this.#form.elements[name])) {
      byId(`${id}-value`).value = valueAsNumber.toFixed(2);
    }
    this.formats.render();
    byId("welcome-heading").textContent = TASKS[task].welcome;
    for (const each of document.querySelectorAll("[data-task]")) each.hidden = each.dataset.task !== task;
    byId("blur-size").hidden = blur === "psf";
    byId("psf-field").hidden = blur !== "psf";
    for (const [name, file] of Object.entries(this.files)) {
      byId(`${name}-name`).textContent = file?.name ?? "None";
      byId(`${name}-clear`).hidden = !file;
      byId(`${name}-choose`).hidden = Boolean(file);
    }
  }
}
