// The card of a job that succeeded: its figures, its warnings and the filters that it learned.

import { byId, element, rounded, setPicture } from "./dom.js";
import { noticeInWords, withButton } from "./remedies.js";
import { reveal } from "./status.js";

export const isTrial = (job) => job?.options.crop_width !== undefined;

function figuresOf({ sigma, psnr, input_psnr: before, ssim, seconds }) {
  const figures = sigma === undefined ? {} : { "Noise level used": rounded(sigma) };
  if (before !== undefined) {
    figures.PSNR = `${before.toFixed(2)} → ${psnr.toFixed(2)} dB`;
    figures.SSIM = ssim.toFixed(3);
  }
  return { ...figures, Time: `${seconds.toFixed(1)} s` };
}

export class ResultView {
  job = null;
  #atoms = null;

  constructor(api) {
    this.api = api;
  }

  clear() {
    this.job = this.#atoms = null;
    byId("result").hidden = byId("filters").hidden = true;
  }

  async show(job, channel) {
    const { noise, notices, stack, verification } = job.result;
    this.job = job;
    byId("result-heading").textContent = isTrial(job) ? "Trial on a part" : "Result";
    byId("noise").textContent = [noise?.description, stack?.description].join(" ").trim();
    const figures = Object.entries(figuresOf(job.result));
    byId("figures").replaceChildren(...figures.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]));
    // A trial is made without a format, so a button that chooses one would change nothing in it.
    const remedies = notices.map(noticeInWords).map((each) => (isTrial(job) && each.set?.output_format ? { text: each.text } : each));
    byId("warnings").replaceChildren(...remedies.map((remedy) => element("li", {}, ...withButton(remedy))));
    this.showVerification(verification);
    if (notices.some(({ code }) => code === "axes_guessed")) reveal("channel_axis");
    for (const button of byId("result").querySelectorAll("[data-downloads]")) {
      button.hidden = !(button.dataset.downloads in job.artifacts);
    }
    byId("downloads").hidden = isTrial(job);
    byId("as-shown").hidden = !job.result.preview;
    byId("part-again").hidden = !isTrial(job);
    byId("result").hidden = false;
    await this.showFilters(channel);
  }

  showVerification(verification) {
    Object.assign(byId("verification"), { textContent: verification?.description ?? "", hidden: !verification });
    byId("check").hidden = Boolean(verification) || this.job.kind !== "denoise";
  }

  async showFilters(channel) {
    if (!this.job) return;
    const path = `/v1/models/${this.job.result.model_id}/atoms.png?channel=${Math.max(0, channel)}`;
    if (path === this.#atoms) return;
    this.#atoms = path;
    // The result is of use without this picture, so a failure only hides it.
    const file = await this.api.file(path).catch(() => null);
    if (path !== this.#atoms) return;
    if (file) setPicture(byId("atoms"), file.blob);
    byId("filters").hidden = !file;
  }
}
