// The list of a batch's files. It accounts for every file that was given.

import { byId, counted, element, setText } from "./dom.js";
import { errorInWords, withButton } from "./remedies.js";
import { statusOf } from "./status.js";

// Beside those that are done, the heading counts the rows in these states.
const COUNTED = ["Failed", "Cancelled", "Not sent", "Expired", "Missing"];
const REASONS = {
  Expired: "Its result has expired, or was deleted.",
  Missing: "It was refused, was never sent, or has expired.",
};

function stateOf({ name, id, job, refusal, gone }, uploading) {
  if (job) return statusOf(job);
  if (refusal) return "Failed";
  if (gone) return "Expired";
  if (!name) return "Missing";
  return uploading || id ? "Waiting" : "Not sent";
}

export class Rows {
  #batch = null;
  #lines = [];

  /** `onOpen` gets the number of the row that was chosen. */
  constructor(onOpen) {
    this.onOpen = onOpen;
  }

  #line(number) {
    const [name, state, reason] = [element("bdi"), element("span", { className: "hint" }), element("p", { className: "hint" })];
    const button = element("button", { type: "button", onclick: () => this.onOpen(number) }, name, state);
    byId("batch-list").append(element("li", {}, button, reason));
    return { button, name, state, reason };
  }

  render(batch, shownNumber) {
    if (batch !== this.#batch) {
      [this.#batch, this.#lines] = [batch, []];
      byId("batch-list").replaceChildren();
    }
    byId("batch").hidden = !batch;
    if (!batch) return;
    const states = batch.rows.map((row) => stateOf(row, batch.uploading));
    for (const [number, { name: given, job, refusal }] of batch.rows.entries()) {
      const { button, name, state, reason } = (this.#lines[number] ??= this.#line(number));
      const [warnings, problem] = [job?.result?.warnings.length, refusal ?? job?.error];
      setText(name, (button.title = given ?? "Another file"));
      setText(state, warnings ? counted(warnings, "warning") : states[number]);
      const remedy = problem ? errorInWords(problem.code, problem.detail) : { text: REASONS[states[number]] ?? "" };
      if ((reason.firstChild?.textContent ?? "") !== remedy.text) reason.replaceChildren(...(remedy.text ? withButton(remedy) : []));
      button.disabled = job?.status !== "succeeded";
      button.ariaCurrent = number === shownNumber ? "true" : null;
    }
    const others = COUNTED.map((kind) => [states.filter((state) => state === kind).length, kind.toLowerCase()]);
    const parts = others.filter(([count]) => count).map((pair) => pair.join(" "));
    setText(byId("batch-heading"), [`${batch.succeeded.length} of ${counted(states.length, "file")} done`, ...parts].join(", "));
  }
}
