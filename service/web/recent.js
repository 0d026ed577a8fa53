// The list of recent jobs. Those that share a label are one entry.

import { hasEnded } from "./api.js";
import { filesGiven, sending } from "./batch.js";
import { byId, counted, element } from "./dom.js";
import { isTrial } from "./result.js";
import { TASKS } from "./settings.js";
import { statusOf } from "./status.js";

const PAGE_JOBS = 200;
const WHEN = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

function stateOf(jobs, count) {
  if (count === 1) return statusOf(jobs[0]);
  if (sending.has(jobs[0].label)) return "Uploading";
  const done = jobs.filter(({ status }) => status === "succeeded").length;
  return jobs.every(hasEnded) ? `${done} of ${count} done` : "Running";
}

/** Of several jobs, it is when the first of them goes. */
function expiryOf(jobs) {
  const times = jobs.filter((job) => job.expires_at).map((job) => new Date(job.expires_at));
  return times.length ? [`expires ${WHEN.format(times.reduce((one, other) => Math.min(one, other)))}`] : [];
}

export class Recent {
  #jobs = [];
  #offset = 0;

  /** `onOpen` gets an address, and `onDelete` the ids of the jobs that are gone. */
  constructor(api, onOpen, onDelete) {
    Object.assign(this, { api, onOpen, onDelete });
    byId("recent-open").onclick = () => {
      [this.#jobs, this.#offset] = [[], 0];
      byId("recent-list").replaceChildren();
      byId("recent").showModal();
      this.#attempt(() => this.#load());
    };
    byId("recent-more").onclick = () => this.#attempt(() => this.#load());
  }

  async #attempt(work) {
    byId("recent-message").textContent = "Loading…";
    byId("recent-more").hidden = true;
    try {
      await work();
      this.#render();
    } catch (error) {
      byId("recent-message").textContent = error.message;
    }
  }

  async #load() {
    const page = await this.api.json("GET", `/v1/jobs?limit=${PAGE_JOBS}&offset=${this.#offset}`);
    const known = new Set(this.#jobs.map(({ id }) => id));
    this.#jobs.push(...page.jobs.filter((job) => job.kind in TASKS && !job.options.preview_only && !known.has(job.id)));
    this.#offset = page.next_offset;
  }

  async #delete(jobs) {
    await sending.get(jobs[0].label)?.cancel();
    for (const { id } of jobs) {
      await this.api.remove(id);
      this.#jobs = this.#jobs.filter((job) => job.id !== id);
      if (this.#offset) this.#offset -= 1;
      this.onDelete(id);
    }
    byId("recent-close").focus();
  }

  #entry(jobs) {
    const first = jobs.at(-1);
    const count = Math.max(jobs.length, filesGiven(first.label));
    const { preset, strength } = first.options;
    const name = (first.input_name ?? "Unnamed") + (count > 1 ? ` and ${counted(count - 1, "other")}` : "");
    const work = TASKS[first.kind].verb + (isTrial(first) ? " (trial)" : "");
    const facts = [stateOf(jobs, count), work, `${preset}, strength ${strength}`, WHEN.format(new Date(first.created_at)), ...expiryOf(jobs)];
    const details = element("span", { className: "hint" }, facts.join(" · "));
    const open = element("button", { type: "button", className: "entry" }, element("bdi", {}, name), details);
    const remove = element("button", { type: "button", ariaLabel: `Delete ${name}` }, "Delete");
    open.onclick = () => {
      byId("recent").close();
      this.onOpen(first.label ? { label: first.label } : { job: first.id });
    };
    remove.onclick = () => {
      if (confirm(`Delete ${name} from the server?`)) this.#attempt(() => this.#delete(jobs));
    };
    return element("li", {}, open, remove);
  }

  #render() {
    const groups = new Map();
    for (const job of this.#jobs) {
      const key = job.label ? `label ${job.label}` : job.id;
      groups.set(key, [...(groups.get(key) ?? []), job]);
    }
    byId("recent-list").replaceChildren(...[...groups.values()].map((jobs) => this.#entry(jobs)));
    byId("recent-message").textContent = groups.size ? "The server keeps each until it expires." : "There are none yet.";
    byId("recent-more").hidden = this.#offset === undefined;
  }
}
