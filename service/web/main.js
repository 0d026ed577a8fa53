// The page's flow: choose files, run a job, and show how it ended.

import { Api } from "./api.js";
import { ResultView, byId } from "./result.js";

const STAGES = {
  queued: "Waiting for a worker",
  learning: "Learning filters from the image",
  filtering: "Filtering",
  reconnecting: "The server is away. The job is safe; waiting for it",
};

const files = { image: null, reference: null };
// The run in progress: its job, once there is one, and how to stop following it.
let current = null;
let keyPrompt = null;

function askForKey(wasWrong) {
  keyPrompt ??= new Promise((resolve) => {
    const dialog = byId("key-dialog");
    byId("key-message").textContent = wasWrong
      ? "That key was not accepted. Try another."
      : "Whoever runs it can give you one. It is kept until this tab is closed.";
    [dialog.returnValue, byId("key").value] = ["", ""];
    dialog.onclose = () => {
      keyPrompt = null;
      resolve(dialog.returnValue ? byId("key").value.trim() : null);
    };
    dialog.showModal();
  });
  return keyPrompt;
}

function showError(error) {
  if (error.name === "AbortError") return;
  // The service prefixes an error with its field name, which means nothing to the page's user.
  const text = error.message.replace(/^image: /, "").replace(/^reference: /, "The reference: ");
  Object.assign(byId("error"), { textContent: text, hidden: false });
  if (text.includes("channel_axis")) byId("axis-field").hidden = false;
  byId("error").scrollIntoView({ block: "nearest" });
}

const api = new Api(askForKey);
const result = new ResultView(api, showError);

function showProgress({ stage, fraction }) {
  const text = `${STAGES[stage] ?? stage[0].toUpperCase() + stage.slice(1)}…`;
  if (byId("stage").textContent !== text) byId("stage").textContent = text;
  if (fraction > 0) byId("progress").value = fraction;
  else byId("progress").removeAttribute("value");
}

function showState() {
  byId("running").hidden = !current;
  byId("welcome").hidden = Boolean(current) || result.shown;
  byId("run").disabled = !files.image;
  byId("run").textContent = result.shown ? "Denoise again" : "Denoise";
  byId("image-name").textContent = byId("image-name").title = files.image?.name ?? "None yet";
  byId("reference-name").textContent = files.reference?.name ?? "None";
  byId("reference-clear").hidden = !files.reference;
  byId("reference-choose").hidden = Boolean(files.reference);
}

function cancel() {
  if (!current) return;
  current.stop.abort();
  // Ignore a failure: the job may have just ended.
  if (current.job) api.json("POST", `/v1/jobs/${current.job.id}/cancel`).catch(() => {});
  current = null;
}

async function submitAndFollow(run) {
  const { signal } = run.stop;
  const body = new FormData(byId("options"));
  body.set("preview", "true");
  for (const [name, file] of Object.entries(files)) if (file) body.set(name, file);
  showProgress({ stage: "uploading" });
  await api.checkKey();
  const onUpload = (fraction) => showProgress({ stage: "uploading", fraction });
  run.job = await api.json("POST", "/v1/jobs/denoise", { body, signal, onUpload });
  const job = await api.follow(run.job, signal, showProgress);
  if (job.status !== "succeeded") throw new Error(job.error?.detail ?? "The job was cancelled.");
  await result.show(job);
  if (job.result.warnings.join().includes("channel_axis")) byId("axis-field").hidden = false;
  byId("result-heading").focus({ preventScroll: true });
}

async function denoise() {
  cancel();
  const run = (current = { stop: new AbortController() });
  byId("error").hidden = true;
  byId("run").classList.remove("primary");
  showState();
  byId("running").scrollIntoView({ block: "nearest" });
  await submitAndFollow(run).catch(showError);
  if (current === run) current = null;
  showState();
}

function take(name, file) {
  if (name === "image" && files.image) {
    // The reference, channel axis and result belonged to the previous image.
    files.reference = null;
    byId("options").elements.channel_axis.value = "";
    byId("axis-field").hidden = true;
    result.clear();
  }
  files[name] = file;
  showState();
  if (files.image && file) denoise();
}

for (const button of document.querySelectorAll("[data-chooses]")) {
  button.onclick = () => byId(button.dataset.chooses).click();
}
for (const name of Object.keys(files)) {
  byId(name).onchange = ({ target }) => {
    if (target.files.length) take(name, target.files[0]);
    target.value = "";
  };
}
byId("reference-clear").onclick = () => {
  take("reference", null);
  byId("reference-choose").focus();
};
byId("cancel").onclick = () => {
  cancel();
  showState();
  byId("run").focus();
};
byId("options").onsubmit = (event) => {
  event.preventDefault();
  denoise();
};
byId("options").oninput = ({ target }) => {
  byId("strength-value").value = byId("strength").valueAsNumber.toFixed(2);
  if (files.image && target.type !== "file") byId("run").classList.add("primary");
};

window.ondragover = (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
};
window.ondragleave = () => document.body.classList.remove("dragging");
window.ondrop = (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  if (event.dataTransfer.files.length) take("image", event.dataTransfer.files[0]);
};
window.onpaste = ({ clipboardData }) => {
  if (clipboardData.files.length) take("image", clipboardData.files[0]);
};

byId("options").reset();
api.checkKey().catch(showError);
