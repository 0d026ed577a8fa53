// Telling the user how far the work has come, and what went wrong.

import { byId, setText } from "./dom.js";

const STAGES = {
  queued: "Waiting for a worker",
  learning: "Learning filters from the image",
  filtering: "Filtering",
  reconnecting: "The server is away. The job is safe; waiting for it",
};
// The service prefixes an error with its field name, and may give advice on curl. Neither helps the page's user.
const FIELDS = {
  image: "",
  reference: "The reference: ",
  mask: "The mask: ",
  psf: "The point-spread function: ",
  psf_sigma: "The blur: ",
  psf_radius: "The blur: ",
  output_format: "The format: ",
  output_bits: "The depth: ",
};

export const inWords = (message) =>
  message
    .replace(/^(\w+): /, (prefix, name) => (Object.hasOwn(FIELDS, name) ? FIELDS[name] : prefix))
    .replace(/ With curl, .*/, "");

export function offerAxis() {
  byId("axis-field").hidden = false;
}

export function showError(error) {
  if (error.name === "AbortError") return;
  Object.assign(byId("error"), { textContent: inWords(error.message), hidden: false });
  if (error.message.includes("channel_axis")) offerAxis();
  if (error.message.startsWith("output_")) byId("output").open = true;
  byId("error").scrollIntoView({ block: "nearest" });
}

export function hideError() {
  byId("error").hidden = true;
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
