// Telling the user how far the work has come, and what went wrong.

import { byId, setText } from "./dom.js";
import { errorInWords, withButton } from "./remedies.js";

const STAGES = {
  queued: "Waiting for a worker",
  learning: "Learning filters from the image",
  filtering: "Filtering",
  reconnecting: "The server is away. The job is safe; waiting for it",
};
// What the error on show was about, so that it goes when that is cured.
let topic = null;

/** Shows a control of the settings, even if it was hidden or folded away. */
export function reveal(name) {
  const control = byId("options").elements[name];
  control.closest("label, .field").hidden = false;
  control.closest("details")?.toggleAttribute("open", true);
  return control;
}

export function showError(error, about = error.code) {
  if (error.name === "AbortError") return;
  const remedy = errorInWords(error.code, error.message);
  topic = about;
  byId("error").replaceChildren(...withButton(remedy));
  byId("error").hidden = false;
  if (remedy.reveal) reveal(remedy.reveal);
  byId("error").scrollIntoView({ block: "nearest" });
}

/** Given any topics, it hides only an error that was about one of them. */
export function hideError(...topics) {
  if (!topics.length || topics.includes(topic)) byId("error").hidden = true;
}

export function showProgress({ stage, fraction }) {
  setText(byId("stage"), `${STAGES[stage] ?? stage[0].toUpperCase() + stage.slice(1)}…`);
  if (fraction > 0) byId("progress").value = fraction;
  else byId("progress").removeAttribute("value");
}

export function statusOf({ status, progress }) {
  const words = { queued: "Waiting", succeeded: "Done", failed: "Failed", cancelled: "Cancelled" };
  return words[status] ?? `${Math.round(100 * progress.fraction)}%`;
}
