// Showing a job that succeeded: its pictures, its figures and its downloads.

import { Viewer } from "./viewer.js";

export const byId = (id) => document.getElementById(id);

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function setPicture(image, blob) {
  URL.revokeObjectURL(image.src);
  image.src = URL.createObjectURL(blob);
}

function figuresOf({ sigma, psnr, input_psnr: before, ssim, seconds }) {
  const figures = { "Noise level used": String(Number(sigma.toPrecision(3))) };
  if (psnr !== undefined) {
    figures.PSNR = `${before.toFixed(2)} → ${psnr.toFixed(2)} dB`;
    figures.SSIM = ssim.toFixed(3);
  }
  return { ...figures, Time: `${seconds.toFixed(1)} s` };
}

function captionOf({ stretched, step, frames, total_frames: total, series }, removed) {
  return [
    removed && "Amplified, with mid-grey for no change. It should look like noise, not like the picture.",
    !removed && "Drag the divider to compare. Scroll or pinch to zoom, and drag to pan.",
    !removed && stretched && "Contrast is stretched for display only.",
    step > 1 && `One pixel in ${step} is shown each way; the download has them all.`,
    frames.length < total && `${frames.length} of the ${total} slices are shown.`,
    series > 1 && `This is the first of the file's ${series} series; the download has them all.`,
  ].filter(Boolean).join(" ");
}

export class ResultView {
  #job = null;
  #loading = new AbortController();

  constructor(api, onError) {
    Object.assign(this, { api, onError });
    this.viewer = new Viewer(byId("canvas"), byId("divider"), (scale) => {
      byId("zoom").value = `${Math.round((100 * scale) / (this.#job?.result.preview.step ?? 1))}%`;
    });
    byId("zoom-in").onclick = this.viewer.zoomIn;
    byId("zoom-out").onclick = this.viewer.zoomOut;
    byId("zoom-fit").onclick = () => this.viewer.fit();
    for (const id of ["view", "slice", "channel"]) {
      byId(id).oninput = () => this.#showPictures().catch(onError);
    }
    for (const button of document.querySelectorAll("[data-downloads]")) {
      button.onclick = () => this.#download(button.dataset.downloads).catch(onError);
    }
  }

  get shown() {
    return this.#job !== null;
  }

  clear() {
    this.#job = null;
    this.#loading.abort();
    for (const id of ["viewer", "result", "filters"]) byId(id).hidden = true;
  }

  async show(job) {
    const { preview, noise, stack, warnings } = job.result;
    if (!this.shown) {
      byId("slice").max = preview.frames.length - 1;
      byId("slice").value = Math.floor((preview.frames.length - 1) / 2);
      const channels = Array.from({ length: preview.channels }, (_, index) => index + 1);
      byId("channel").replaceChildren(...channels.map((number) => element("option", number)));
    }
    this.#job = job;
    byId("slice-field").hidden = preview.frames.length === 1;
    byId("channel-field").hidden = preview.channels === 1;
    byId("stack").hidden = preview.frames.length * preview.channels === 1;
    byId("noise").textContent = [noise.description, stack?.description].join(" ").trim();
    const figures = Object.entries(figuresOf(job.result));
    byId("figures").replaceChildren(
      ...figures.flatMap(([name, value]) => [element("dt", name), element("dd", value)]),
    );
    byId("warnings").replaceChildren(...warnings.map((text) => element("li", text)));
    byId("result").hidden = false;
    await this.#showPictures();
  }

  async #showPictures() {
    this.#loading.abort();
    const { signal } = (this.#loading = new AbortController());
    const { id, result } = this.#job;
    const { preview } = result;
    const [index, channel] = [byId("slice").value, byId("channel").selectedIndex];
    const removed = byId("view").querySelector(":checked").value === "removed";
    const slice = `${preview.frames[index] + 1} of ${preview.total_frames}`;
    byId("slice-number").value = slice;
    byId("slice").setAttribute("aria-valuetext", slice);

    const plane = `/v1/jobs/${id}/preview.png?index=${index}&channel=${channel}`;
    const wanted = { before: `${plane}&view=before`, after: `${plane}&view=${removed ? "removed" : "after"}` };
    const atoms = `/v1/models/${result.model_id}/atoms.png?channel=${channel}`;
    if (atoms !== this.atomsShown) wanted.atoms = atoms;
    const files = await Promise.all(Object.values(wanted).map((path) => this.api.file(path, { signal })));
    Object.keys(wanted).forEach((name, number) => setPicture(byId(name), files[number].blob));
    this.atomsShown = atoms;

    byId("after").alt = removed ? "What was removed" : "After denoising";
    byId("caption").textContent = captionOf(preview, removed);
    byId("canvas").classList.toggle("single", removed);
    byId("viewer").hidden = byId("filters").hidden = false;
    this.viewer.setSize(preview.width, preview.height);
  }

  async #download(artifact) {
    const { blob, name } = await this.api.file(`/v1/jobs/${this.#job.id}/artifacts/${artifact}`);
    const href = URL.createObjectURL(blob);
    Object.assign(document.createElement("a"), { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
}
