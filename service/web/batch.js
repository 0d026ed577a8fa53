// Many files: a job for each, all under one label. Its uploads go on whatever the page shows.

import { hasEnded } from "./api.js";
import { counted, pause, recall, remember } from "./dom.js";

const POLL_SECONDS = 0.7;
const QUEUE_SECONDS = 5;
// These are about one file. Any other refusal would meet the rest of the files too.
const OF_ONE_FILE = [413, 415, 422];

// The batches whose files are being sent, by their labels.
export const sending = new Map();
window.addEventListener("beforeunload", (event) => sending.size && event.preventDefault());

/** The page's labels end in the number of files, which is all that another tab can know of them. */
export const filesGiven = (label) => Number(/^page-.*-of-(\d{1,5})$/.exec(label)?.[1] ?? 0);

export class Batch {
  // The settings that it was made with, as the session compares them.
  recipe = null;
  #cancelled = new AbortController();
  #upload = { stage: "uploading" };
  #onChange = null;
  #outage = null;

  /** Each row has a `name`, and then a job's `id` and the `job`, or a `refusal`, or is `gone`. */
  constructor(api, label, rows) {
    Object.assign(this, { api, label, rows });
  }

  static of(api, files) {
    const label = `page-${crypto.getRandomValues(new Uint32Array(2)).join("-")}-of-${files.length}`;
    return new Batch(api, label, files.map(({ name }) => ({ name })));
  }

  static labelled(api, label) {
    const rows = recall(label) ?? Array.from({ length: filesGiven(label) }, () => ({}));
    return sending.get(label) ?? new Batch(api, label, rows);
  }

  get query() {
    return new URLSearchParams({ label: this.label });
  }

  get jobs() {
    return this.rows.map(({ job }) => job).filter(Boolean);
  }

  get succeeded() {
    return this.jobs.filter(({ status }) => status === "succeeded");
  }

  get uploading() {
    return sending.has(this.label) && !this.#cancelled.signal.aborted;
  }

  get active() {
    return this.uploading || !this.jobs.every(hasEnded);
  }

  get progress() {
    const { jobs } = this;
    if (this.#outage || this.uploading) return this.#outage ?? this.#upload;
    const done = jobs.reduce((sum, job) => sum + (hasEnded(job) ? 1 : job.progress.fraction), 0);
    return { stage: `${counted(jobs.filter((job) => !hasEnded(job)).length, "file")} to go`, fraction: done / jobs.length };
  }

  #changed() {
    remember(this.label, this.rows.map(({ name, id, refusal }) => ({ name, id, refusal })));
    this.#onChange?.();
  }

  async #sendOne(row, submit) {
    const [number, count, { signal }] = [this.rows.indexOf(row), this.rows.length, this.#cancelled];
    const tell = (stage, share) => {
      this.#upload = { stage, fraction: (number + share) / count };
      this.#onChange?.();
    };
    while (!row.job && !row.refusal) {
      try {
        row.job = await submit(number, signal, (share) => tell(`Uploading file ${number + 1} of ${count}`, share));
        row.id = row.job.id;
      } catch (error) {
        if (OF_ONE_FILE.includes(error.status)) row.refusal = { code: error.code, detail: error.message };
        else if (error.status !== 429) throw error;
        else {
          tell("The queue is full. Waiting for room", 0);
          await pause(QUEUE_SECONDS);
        }
      }
    }
    this.#changed();
  }

  /** `submit(number, cancelled, onShare)` resolves to a job. Files go one at a time, to spare the server. */
  async send(submit) {
    sending.set(this.label, this);
    this.#changed();
    try {
      for (const row of this.rows) await this.#sendOne(row, submit);
    } finally {
      sending.delete(this.label);
      this.#changed();
    }
  }

  async cancel() {
    this.#cancelled.abort();
    await this.api.json("POST", `/v1/jobs/cancel?${this.query}`);
    await this.refresh();
  }

  /** A job that no row names was sent from elsewhere, or its reply was lost in a reload. */
  #rowFor({ id, input_name: given }) {
    const [name, free] = [given ?? id, this.rows.filter((row) => !row.id && !row.refusal)];
    const row = free.find((each) => each.name === name) ?? free.find((each) => !each.name) ?? this.rows[this.rows.push({}) - 1];
    return Object.assign(row, { id, name });
  }

  async refresh() {
    const [jobs, known, whole] = [[], this.rows.filter(({ id }) => id), !sending.has(this.label)];
    for (let offset = 0; offset !== undefined; ) {
      const page = await this.api.json("GET", `/v1/jobs?${this.query}&limit=1000&offset=${offset}`);
      jobs.push(...page.jobs);
      offset = page.next_offset;
    }
    this.#outage = null;
    for (const row of known) Object.assign(row, { job: null, gone: true });
    const rows = new Map(this.rows.map((row) => [row.id, row]));
    for (const job of jobs.reverse()) {
      const row = rows.get(job.id) ?? (whole && this.#rowFor(job));
      if (row) Object.assign(row, { job, gone: false });
    }
    this.#changed();
  }

  /** Calls `onChange` as it goes, and resolves to true once all has ended, or to false if it is left. */
  async watch(onChange) {
    this.#onChange = onChange;
    const away = (progress) => {
      this.#outage = progress;
      this.#onChange?.();
    };
    for (onChange(); this.#onChange === onChange && this.active; ) {
      await pause(POLL_SECONDS);
      await this.api.patiently(() => this.refresh(), away);
    }
    return this.#onChange === onChange && !this.#cancelled.signal.aborted;
  }

  leave() {
    this.#onChange = null;
  }
}
