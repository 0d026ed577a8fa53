// Calls to the service. Every failure becomes an Error whose message is fit to show.

import { pause } from "./dom.js";

const KEY_ITEM = "deeprest-key";
const SURELY_UNSENT = 16 << 20;
const UNREACHABLE = "The server cannot be reached. Check that it is running, and try again.";

export const hasEnded = ({ status }) => status !== "queued" && status !== "running";

export class ApiError extends Error {
  constructor({ status, code, detail }) {
    super(detail);
    Object.assign(this, { status, code });
  }
}

export class Api {
  /** `askForKey(wasWrong)` resolves to a key, or to null if the user declines. `onAnswer` follows each success. */
  constructor(askForKey, onAnswer) {
    Object.assign(this, { askForKey, onAnswer });
    this.key = sessionStorage.getItem(KEY_ITEM);
  }

  // XMLHttpRequest, because fetch does not tell how far an upload has got.
  #once(method, path, { body, signal, onUpload, onDownload } = {}) {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const request = new XMLHttpRequest();
      // Relative, so that the page also works under a proxy's prefix.
      request.open(method, `.${path}`);
      request.responseType = "blob";
      if (this.key) request.setRequestHeader("Authorization", `Bearer ${this.key}`);
      request.upload.onprogress = (event) => onUpload?.(event.loaded / event.total, event.total - event.loaded);
      request.onprogress = (event) => onDownload?.(event.loaded);
      request.onload = () => resolve(request);
      request.onerror = () => reject(new ApiError({ status: 0, code: "unreachable", detail: UNREACHABLE }));
      request.onabort = () => reject(signal.reason);
      const abort = () => request.abort();
      signal?.addEventListener("abort", abort);
      request.onloadend = () => signal?.removeEventListener("abort", abort);
      request.send(body);
    });
  }

  async #send(method, path, options) {
    let reply = await this.#once(method, path, options);
    while (reply.status === 401) {
      const key = await this.askForKey(Boolean(this.key));
      if (key === null) throw new ApiError({ status: 401, code: "unauthorized", detail: "This server needs a key." });
      sessionStorage.setItem(KEY_ITEM, (this.key = key));
      reply = await this.#once(method, path, options);
    }
    if (reply.status < 300) {
      this.onAnswer();
      return reply;
    }
    const problem = await reply.response.text().then(JSON.parse).catch(() => ({}));
    throw new ApiError({ detail: `The server answered ${reply.status}.`, ...problem, status: reply.status });
  }

  async json(method, path, options) {
    return JSON.parse(await (await this.#send(method, path, options)).response.text());
  }

  async file(path, options) {
    const reply = await this.#send("GET", path, options);
    const disposition = reply.getResponseHeader("Content-Disposition") ?? "";
    const exact = /filename\*=UTF-8''(\S+)/.exec(disposition)?.[1];
    const name = exact ? decodeURIComponent(exact) : /filename="(.*?)"/.exec(disposition)?.[1];
    return { blob: reply.response, name };
  }

  /** Once `cancelled` is aborted, no job is left running, however far the upload has got. */
  async submit(task, values, cancelled, onShare) {
    cancelled.throwIfAborted();
    const [body, upload] = [new FormData(), new AbortController()];
    for (const [name, value] of Object.entries(values)) for (const each of [value].flat()) body.append(name, each);
    // The server may accept an upload that is nearly whole, and only its reply says which job that is.
    const onUpload = (share, left) => (cancelled.aborted ? left > SURELY_UNSENT && upload.abort() : onShare(share));
    const job = await this.json("POST", `/v1/jobs/${task}`, { body, signal: upload.signal, onUpload });
    return cancelled.aborted ? this.cancel(job) : job;
  }

  /** A failure is ignored, because the job may have just ended. */
  cancel(job) {
    return this.json("POST", `/v1/jobs/${job.id}/cancel`).catch(() => job);
  }

  /** A job that is already gone counts as removed. */
  async remove(id) {
    await this.#send("DELETE", `/v1/jobs/${id}`).catch((error) => {
      if (error.status !== 404) throw error;
    });
  }

  /** Asks for the key now, if one is needed, rather than after a long upload. */
  checkKey() {
    return this.json("GET", "/v1/jobs?limit=1");
  }

  /** Jobs survive a server restart, so this repeats a request about them during an outage. */
  async patiently(request, onChange) {
    for (;;) {
      try {
        return await request();
      } catch (error) {
        if (![0, 502, 503, 504].includes(error.status)) throw error;
        onChange({ stage: "reconnecting" });
        await pause(1);
      }
    }
  }

  /** Polls a job until it ends. */
  async follow(job, signal, onChange) {
    const path = `/v1/jobs/${job.id}?wait=0.3`;
    while (!hasEnded(job)) {
      onChange(job.progress);
      job = await this.patiently(() => this.json("GET", path, { signal }), onChange);
    }
    return job;
  }
}
