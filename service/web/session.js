// The page's flow: the images in hand, the work that is running on them, and what is on show.

import { ApiError } from "./api.js";
import { Batch } from "./batch.js";
import { Brush } from "./brush.js";
import { byId, counted, recall } from "./dom.js";
import { Part } from "./part.js";
import { Picture } from "./picture.js";
import { ResultView, isTrial } from "./result.js";
import { hideError, showError, showProgress } from "./status.js";

// Beyond this many files, tiles and 16-bit previews would cost more than they are likely to be used.
const MOST_DETAILED = 10;
const NOT_AN_IMAGE = ["invalid_image", "unsupported_image", "too_large"];
// A trial or a check is never downloaded, and its crop may not suit the format.
const NO_OUTPUT = { output_format: "", output_quality: "" };

const arrayOf = ({ options }) => JSON.stringify([options.dataset, options.axes, options.channel_axis]);
const same = (one, other) => one.length === other.length && one.every((each, at) => each === other[at]);

export class Session {
  images = [];
  // The name of the input of a job that was opened, whose file the page does not have.
  openedName = null;
  // The single job in progress: how to stop following it, how to cancel it, and the job once there is one.
  current = null;
  // The batch on show, and the number of the file that the picture and the tools are of.
  batch = null;
  number = 0;
  tool = null;
  // The fields that chose the last trial's part.
  trial = null;
  // A job whose previews show the whole of that file, for the tools to work on.
  #whole = null;
  // The recipe of the result that is on show.
  #madeWith = null;

  constructor(api, settings, onChange) {
    Object.assign(this, { api, settings, onChange });
    this.result = new ResultView(api);
    this.picture = new Picture(api, (channel) => this.result.showFilters(channel));
    this.brush = new Brush(this.picture.viewer, onChange);
    this.part = new Part(this.picture.viewer);
  }

  get busy() {
    return Boolean(this.current || this.batch?.active);
  }

  /** The jobs that tell which formats the images can be saved in. */
  get seen() {
    return [this.#whole, this.result.job, ...(this.batch?.jobs ?? [])];
  }

  get #painted() {
    return this.settings.task === "inpaint" && !this.settings.files.mask && !this.brush.empty;
  }

  /** Everything that decides a result's pixels, in a form that can be compared. */
  get #recipe() {
    const { task, fields, companions } = this.settings;
    const deciding = JSON.stringify({ ...fields, noise_map: undefined });
    return [task, deciding, ...Object.values(companions), ...(this.#painted ? this.brush.strokes : [])];
  }

  /** Whether the settings have changed since the result on show was made. */
  get outdated() {
    const lacksMap = this.settings.fields.noise_map && this.result.job && !this.result.job.artifacts.noise_map;
    return this.#madeWith !== null && Boolean(lacksMap || !same(this.#madeWith, this.#recipe));
  }

  /** Whether making the result again would fill in nothing, and so give back the noisy image. */
  get awaitsMarks() {
    const { task, files } = this.settings;
    return task === "inpaint" && !files.mask && this.brush.empty && Boolean(this.#madeWith) && this.#madeWith[0] !== task;
  }

  get batchOutdated() {
    return Boolean(this.batch?.recipe) && !same(this.batch.recipe, this.#recipe);
  }

  /** Whether the form has changed, and not only a file or the painting. */
  get revertible() {
    return this.outdated && !same(this.#madeWith.slice(0, 2), this.#recipe.slice(0, 2));
  }

  get showsTrial() {
    return isTrial(this.result.job);
  }

  /** What a reload should bring back. */
  get address() {
    const running = ["look", "check"].includes(this.current?.kind) ? null : this.current?.job;
    if (this.batch) return { label: this.batch.label, job: this.batch.rows[this.number]?.id };
    if (running) return { job: running.id };
    const painting = this.#painted && (this.tool || this.showsTrial) && this.#whole?.id;
    return painting ? { painting } : { job: this.result.job?.id };
  }

  /** Stops following the single job, and with `cancel` also stops it on the server. */
  #stop(cancel) {
    const { current: run } = this;
    if (!run) return;
    this.current = null;
    run.stop.abort();
    if (!cancel) return;
    run.cancel.abort();
    if (run.job) this.api.cancel(run.job);
  }

  /** Cancels the work whose progress is on show. */
  cancel() {
    if (this.current) this.#stop(true);
    else this.batch?.cancel().catch(showError);
  }

  /** Resolves to whether the work succeeded. It replaces any single job that this page had started. */
  async #perform(kind, work) {
    this.#stop(this.current?.kind !== "opened");
    const run = (this.current = { kind, stop: new AbortController(), cancel: new AbortController() });
    hideError();
    showProgress({ stage: kind === "opened" ? "opening" : "uploading" });
    this.onChange();
    byId("running").scrollIntoView({ block: "nearest" });
    try {
      await this.api.checkKey();
      run.stop.signal.throwIfAborted();
      await work(run, run.stop.signal);
      return this.current === run;
    } catch (error) {
      if (this.current === run) showError(error);
      return false;
    } finally {
      if (this.current === run) this.current = null;
      this.onChange();
    }
  }

  /** Puts away all that belongs to the images in hand. A batch goes on, among the recent jobs. */
  #clear(cancel) {
    // A reference that was chosen with no image in hand, or a refused one, is for the image that comes next.
    if (this.images.length && (this.current || this.batch || this.seen.some(Boolean))) this.settings.forgetCompanions();
    this.#stop(cancel && this.current?.kind !== "opened");
    this.images = [];
    this.batch?.leave();
    this.openedName = this.tool = this.batch = this.#madeWith = null;
    this.#turnTo(0);
    this.result.clear();
    for (const each of [this.picture, this.brush]) each.reset();
    hideError();
  }

  forgetPicture() {
    if (this.#whole?.options.preview_only) this.api.remove(this.#whole.id).catch(() => {});
    this.#whole = null;
  }

  #turnTo(number) {
    [this.number, this.trial] = [number, null];
    this.forgetPicture();
    this.picture.forgetImage();
    this.part.reset();
  }

  take(images) {
    if (this.images.length || (this.openedName && this.openedName !== images[0].name)) this.settings.forgetImage();
    this.#clear(true);
    this.images = images;
    return this.settings.task === "inpaint" && !this.settings.files.mask ? this.edit(this.brush) : this.run();
  }

  async #request() {
    const { task, fields, companions, lacking } = this.settings;
    if (lacking) throw new Error(lacking);
    const values = { ...fields, ...companions, preview: true, preview_detail: true };
    if (this.images.length > 1) delete values.reference;
    const recipe = this.#recipe;
    if (this.#painted) Object.assign(values, { mask: await this.brush.mask(), mask_on_preview: true });
    return { task, values, recipe };
  }

  async #follow(run, job) {
    run.stop.signal.throwIfAborted();
    run.job = job;
    this.onChange();
    job = await this.api.follow(job, run.stop.signal, showProgress);
    run.stop.signal.throwIfAborted();
    if (job.status !== "succeeded") throw new ApiError(job.error ?? { detail: "The job was cancelled." });
    return job;
  }

  async #runOne(run, task, values) {
    const onShare = (fraction) => this.current === run && showProgress({ stage: "uploading", fraction });
    const image = this.images[this.number];
    return this.#follow(run, await this.api.submit(task, { ...values, image }, run.cancel.signal, onShare));
  }

  async #show(job) {
    this.tool = null;
    if (this.result.job && arrayOf(this.result.job) !== arrayOf(job)) this.picture.forgetImage();
    if (!job.result.preview) this.picture.hide();
    const drawn = job.result.preview && this.picture.show(job);
    await Promise.all([this.result.show(job, this.picture.channels.chosen), drawn]);
    this.onChange();
  }

  showOfBatch(number) {
    const { job } = this.batch.rows[number];
    if (this.current?.kind !== "opened") this.#stop(true);
    if (number !== this.number) this.#turnTo(number);
    this.forgetPicture();
    [this.#whole, this.#madeWith] = [job, this.batch.recipe];
    return this.#show(job);
  }

  /** The first result to come is shown, unless something else is by then. */
  #watch(batch, wanted) {
    const onChange = () => {
      const done = batch.rows.map(({ job }) => job?.status === "succeeded" && job.id);
      const number = done.includes(wanted) ? done.indexOf(wanted) : done.findIndex(Boolean);
      if (number >= 0 && !(this.result.job || this.tool || this.current)) this.showOfBatch(number).catch(showError);
      this.onChange();
    };
    return batch.watch(onChange).catch(showError);
  }

  async #runMany() {
    const started = await this.#perform("whole", async () => {
      const [{ task, values, recipe }, { images }] = [await this.#request(), this];
      // These files are being done again, so what is left of their last run is of no use.
      this.batch?.leave();
      if (this.batch?.active) await this.batch.cancel();
      const batch = Object.assign(Batch.of(this.api, images), { recipe });
      const shared = { ...values, label: batch.label, preview_detail: images.length <= MOST_DETAILED };
      [this.batch, this.tool, this.#madeWith] = [batch, null, recipe];
      this.result.clear();
      this.picture.hide();
      // If the uploads break off, the files that did arrive are still worth waiting for.
      batch.send((number, ...rest) => this.api.submit(task, { ...shared, image: images[number] }, ...rest)).catch(showError);
    });
    return started && this.#watch(this.batch);
  }

  /** Runs the task on all the images, or with `part` on that part of the one on show. */
  run(part = null) {
    if (!part && this.images.length > 1) return this.#runMany();
    return this.#perform(part ? "trial" : "whole", async (run) => {
      const { task, values, recipe } = await this.#request();
      const job = await this.#runOne(run, task, { ...values, ...(part && { ...part, ...NO_OUTPUT, noise_map: true }) });
      [this.trial, this.#madeWith] = [part, recipe];
      if (!part) {
        this.forgetPicture();
        this.#whole = job;
      }
      await this.#show(job);
      byId("result-heading").focus({ preventScroll: true });
    });
  }

  tryPart() {
    const stack = this.picture.previews.report.total_frames > 1;
    return this.run({ ...this.part.fields, ...(stack && { crop_frame: this.picture.frame }) });
  }

  /** Measures the result on show, by making it again with `verify`. */
  check() {
    return this.#perform("check", async (run) => {
      const { values } = await this.#request();
      const part = this.showsTrial && { ...this.trial, ...NO_OUTPUT };
      const job = await this.#runOne(run, "denoise", { ...values, ...part, verify: true, preview: false });
      this.result.showVerification(job.result.verification);
      this.api.remove(job.id).catch(() => {});
    });
  }

  /** The server draws the picture, because a browser reads few formats. A file that it refuses is passed over. */
  async #look(run, detailed) {
    const { channel_axis, axes, dataset } = this.settings.fields;
    for (;;) {
      try {
        return await this.#runOne(run, "denoise", { channel_axis, axes, dataset, preview_only: true, preview_detail: detailed });
      } catch (error) {
        if (!NOT_AN_IMAGE.includes(error.code) || this.number + 1 >= this.images.length) throw error;
        this.number += 1;
      }
    }
  }

  async #showUnder(tool) {
    await this.picture.show(this.#whole, (this.tool = tool)).catch((error) => {
      // The job may have expired, so the next attempt starts afresh.
      this.#whole = this.tool = null;
      this.picture.hide();
      throw error;
    });
    if (this.tool === tool) tool.open(this.picture.previews, this.images[this.number]);
  }

  async edit(tool) {
    const opened = await this.#perform("look", async (run) => {
      this.#whole ??= await this.#look(run, tool === this.brush);
      await this.#showUnder(tool);
    });
    if (opened) byId("canvas").focus();
  }

  async leaveTool() {
    this.tool = null;
    if (this.result.job) await this.#show(this.result.job);
    else this.picture.hide();
    this.onChange();
  }

  /** Puts the form back as it was for the result on show. */
  revert() {
    this.settings.adopt(this.result.job);
    // A trial is made without a format, though the form may have had one.
    const { output_format, output_quality = "" } = JSON.parse(this.#madeWith[1]);
    if (this.showsTrial) this.settings.change({ output_format, output_quality });
    if (this.tool === this.brush && this.settings.task !== "inpaint") this.leaveTool().catch(showError);
  }

  #adopt(job, name = job.input_name ?? "Unnamed") {
    this.openedName = name;
    this.settings.adopt(job);
    return (this.#madeWith = this.#recipe);
  }

  async #openBatch(label, signal) {
    const batch = Batch.labelled(this.api, label);
    await batch.refresh();
    signal.throwIfAborted();
    if (!batch.rows.some(({ name }) => name)) throw new Error("Those jobs have expired, or were deleted.");
    const [first] = batch.jobs;
    this.batch = batch;
    this.openedName = batch.rows.length > 1 ? counted(batch.rows.length, "file") : batch.rows[0].name;
    if (first) batch.recipe = this.#adopt(first, this.openedName);
  }

  /** Shows a job, a batch or a painting that the server already has, following it if it has not ended. */
  async open({ job: id, label, painting }) {
    this.settings.forgetImage();
    this.#clear(false);
    if (!(id || label || painting)) return this.onChange();
    const opened = await this.#perform("opened", async (run, signal) => {
      if (label) return this.#openBatch(label, signal);
      if (id) run.job = { id: encodeURIComponent(id) };
      const job = await this.api.json("GET", `/v1/jobs/${encodeURIComponent(id || painting)}`, { signal });
      this.#adopt(painting ? { ...job, kind: "inpaint", options: recall("painting-fields") ?? job.options } : job);
      if (!painting) return this.#show(await this.#follow(run, job));
      [this.#whole, this.#madeWith] = [job, null];
      await this.#showUnder(this.brush);
    });
    if (opened && label) await this.#watch(this.batch, id);
  }
}
