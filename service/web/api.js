// Calls to the service. Every failure becomes an Error whose message is fit to show.

const KEY_ITEM = "deeprest-key";
const UNREACHABLE = "The server cannot be reached. Check that it is running, and try again.";

export class ApiError extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export class Api {
  /** `askForKey(wasWrong)` resolves to a key, or to null if the user declines. */
  constructor(askForKey) {
    this.askForKey = askForKey;
    this.key = sessionStorage.getItem(KEY_ITEM);
  }

  // XMLHttpRequest, because fetch does not tell how far an upload has got.
  #once(method, path, { body, signal, onUpload } = {}) {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const request = new XMLHttpRequest();
      // Relative, so that the page also works under a proxy's prefix.
      request.open(method, `.${path}`);
      request.responseType = "blob";
      if (this.key) request.setRequestHeader("Authorization", `Bearer ${this.key}`);
      request.upload.onprogress = (event) => onUpload?.(event.loaded / event.total);
      request.onload = () => resolve(request);
      request.onerror = () => reject(new ApiError(0, UNREACHABLE));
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
      if (key === null) throw new ApiError(401, "This server needs a key. Try again to enter it.");
      sessionStorage.setItem(KEY_ITEM, (this.key = key));
      reply = await this.#once(method, path, options);
    }
    if (reply.status < 300) return reply;
    const problem = await reply.response.text().then(JSON.parse).catch(() => ({}));
    throw new ApiError(reply.status, problem.detail ?? `The server answered ${reply.status}.`);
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

  /** Asks for the key now, if one is needed, rather than after a long upload. */
  checkKey() {
    return this.json("GET", "/v1/jobs?limit=1");
  }

  /** Polls a job until it ends. Jobs survive a server restart, so this retries during an outage. */
  async follow(job, signal, onChange) {
    while (job.status === "queued" || job.status === "running") {
      onChange(job.progress);
      try {
        job = await this.json("GET", `/v1/jobs/${job.id}?wait=0.3`, { signal });
      } catch (error) {
        if (![0, 502, 503, 504].includes(error.status)) throw error;
        job.progress.stage = "reconnecting";
        await new Promise((resolve) => setTimeout(resolve, 1000));
      }
    }
    return job;
  }
}
