// Showing, hiding and naming the page's controls to suit the session.

import { byId, setText } from "./dom.js";
import { TASKS } from "./settings.js";
import { showProgress } from "./status.js";

function runLabel({ settings, images, result, showsTrial }) {
  const { verb } = TASKS[settings.task];
  if (images.length > 1) return `${verb} all ${images.length}`;
  if (showsTrial) return `${verb} it all`;
  return result.job?.kind === settings.task ? `${verb} again` : verb;
}

function noteOn({ images, outdated, showsTrial, batch, busy, tool, openedName, awaitsMarks }) {
  if (busy) return "";
  if (!images.length && tool) return `Choose ${openedName} again to fill in what is painted.`;
  if (!images.length && (outdated || showsTrial)) {
    return `Choose the ${batch ? "files" : "image"} again to run with these settings.`;
  }
  if (!outdated) return "";
  if (awaitsMarks) return "Paint over the damage, or restore the settings to download this result.";
  return showsTrial ? "The settings have changed since this trial." : "The settings have changed. A download applies them first.";
}

function showDownloads({ images, current, busy, batch, outdated, batchOutdated, tool, awaitsMarks }) {
  const inHand = images.length > 0;
  // While one image is being made again, the result on show is about to be replaced.
  const barred = awaitsMarks || (outdated && (!inHand || Boolean(batch))) || (Boolean(current) && current.kind !== "check");
  for (const button of document.querySelectorAll("[data-downloads]")) button.disabled = barred;
  byId("download-image").classList.toggle("primary", !batch);
  byId("save-shown").disabled = Boolean(tool);
  byId("batch-download").disabled = busy || awaitsMarks || !batch?.succeeded.length || (batchOutdated && !inHand);
  byId("check").disabled = !inHand || outdated || Boolean(current);
}

export function showState(session) {
  const { images, current, busy, tool, result, batch, picture, settings, outdated, showsTrial } = session;
  const inHand = images.length > 0;
  byId("running").hidden = !busy;
  if (busy && !current) showProgress(batch.progress);
  byId("try-first").hidden = !inHand || (current ? current.kind !== "whole" : Boolean(tool));
  byId("welcome").hidden = Boolean(busy || picture.previews || result.job);
  byId("no-preview").hidden = Boolean(busy || picture.previews || !result.job);

  const name = images.length > 1 ? `${images.length} files` : (images[0]?.name ?? session.openedName ?? "None yet");
  byId("image-name").textContent = byId("image-name").title = name;
  byId("reference-field").hidden = images.length > 1;
  byId("paint").hidden = !inHand || tool === session.brush || Boolean(settings.files.mask);
  byId("paint").textContent = session.brush.empty ? "Paint over the damage" : "Change what is painted";
  byId("run").disabled = !inHand;
  byId("run").textContent = runLabel(session);
  const due = outdated || showsTrial || !(result.job || batch);
  byId("run").classList.toggle("primary", inHand && !busy && due && tool !== session.part);
  byId("try").hidden = !inHand;
  byId("try").disabled = busy || tool === session.part;
  byId("try").textContent = session.trial ? "Try again" : "Try a part";
  byId("part-again").disabled = byId("make-map").disabled = !inHand || busy;
  byId("brush-run").textContent = runLabel(session);

  const note = noteOn(session);
  setText(byId("outdated-note"), note);
  byId("outdated").hidden = !note;
  byId("revert").hidden = !session.revertible || !result.job;
  showDownloads(session);
  settings.formats.offer(session.seen);
  settings.formats.render();
}
