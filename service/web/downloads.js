// Downloads. Each has the settings that are on show, so an outdated result is made again first.

import { byId, element } from "./dom.js";
import { hideError, showError } from "./status.js";

function save({ blob, name }) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** `make` resolves to a blob and its name, or to nothing if it was called off. */
function listen(button, make) {
  button.onclick = async () => {
    if (button.ariaBusy) return;
    const words = button.textContent;
    button.ariaBusy = "true";
    hideError();
    const onDownload = (bytes) => bytes > 1e6 && (button.textContent = `${Math.round(bytes / 1e6)} MB…`);
    await make({ onDownload }).then((file) => file && save(file), showError);
    [button.ariaBusy, button.textContent] = [null, words];
  };
}

export function listenForDownloads(api, session) {
  const { result, picture } = session;
  for (const button of document.querySelectorAll("[data-downloads]")) {
    const name = button.dataset.downloads;
    listen(button, async (options) => {
      if (session.outdated && name === "noise_map") byId("noise-map").checked = true;
      if (session.outdated && !(await session.run())) return null;
      const fetched = () => api.file(`/v1/jobs/${result.job.id}/artifacts/${name}`, options);
      return fetched().catch(async (error) => {
        // A result that has expired is made again, if its file is in hand.
        if (error.code !== "job_not_found" || session.images.length !== 1) throw error;
        return (await session.run()) ? fetched() : null;
      });
    });
  }
  listen(byId("batch-download"), async (options) => {
    if (session.batchOutdated && !(await session.run())) return null;
    // The list then says if a result has expired since it was made.
    await session.batch.refresh();
    return api.file(`/v1/results.zip?${session.batch.query}`, options);
  });
  listen(byId("save-shown"), async () => {
    const [type, stem] = [byId("shown-type").value, (result.job.input_name ?? "image").replace(/\.[^.]*$/, "")];
    return { blob: await picture.asShown(`image/${type}`), name: `${stem}-as-shown.${type.replace("jpeg", "jpg")}` };
  });
}
