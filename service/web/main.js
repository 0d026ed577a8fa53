// Puts the page together, and says what each of its main controls does.

import { readAddress, writeAddress } from "./address.js";
import { Api } from "./api.js";
import { byId, remember } from "./dom.js";
import { listenForDownloads } from "./downloads.js";
import { listenForFiles } from "./inputs.js";
import { askForKey } from "./key.js";
import { Recent } from "./recent.js";
import { Rows } from "./rows.js";
import { Session } from "./session.js";
import { Settings } from "./settings.js";
import { showState } from "./state.js";
import { hideError, reveal, showError } from "./status.js";

const api = new Api(askForKey, () => hideError("unreachable", "unauthorized"));
const settings = new Settings(onSetting);
const session = new Session(api, settings, render);
const rows = new Rows((number) => {
  hideError();
  // On a phone the picture is above the list, and out of sight.
  session.showOfBatch(number).then(() => byId("canvas").scrollIntoView({ block: "nearest" }), showError);
});

function render() {
  showState(session);
  rows.render(session.batch, session.picture.previews || session.result.job ? session.number : null);
  writeAddress(session.address);
  if (session.address.painting) remember("painting-fields", settings.fields);
}

function onSetting(name) {
  hideError();
  if (["channel_axis", "axes", "dataset"].includes(name)) session.forgetPicture();
  const paints = settings.task === "inpaint" && !settings.files.mask;
  if (session.images.length && (name === "task" || name === "mask")) {
    // Work that is running is left to end. The brush has a button of its own.
    if (paints && !session.busy) session.edit(session.brush);
    else if (!paints && session.tool === session.brush) session.leaveTool().catch(showError);
  }
  render();
}

function onFiles(name, files) {
  if (name === "image") return session.take(files);
  hideError();
  settings.setFile(name, files[0]);
  return session.images.length && !(session.tool && name === "reference") ? session.run(session.trial) : render();
}

function onDelete(id) {
  const shown = [session.result.job, session.current?.job, ...(session.batch?.jobs ?? [])];
  if (shown.some((job) => job?.id === id)) session.open({});
}

const actions = {
  cancel() {
    session.cancel();
    render();
    byId("run").focus();
  },
  revert() {
    session.revert();
    render();
    byId("result-heading").focus({ preventScroll: true });
  },
  "make-map"() {
    // The map is of the developed picture, which a DNG does not hold.
    if (settings.fields.output_format === "dng") settings.change({ output_format: "" });
    byId("noise-map").checked = true;
    session.run();
  },
  try: () => (session.trial ? session.run(session.trial) : session.edit(session.part)),
  "try-first"() {
    session.cancel();
    session.edit(session.part);
  },
  check: () => session.check(),
  "part-again": () => session.edit(session.part),
  "part-run": () => session.tryPart(),
  "part-close": () => session.leaveTool().catch(showError),
  paint: () => session.edit(session.brush),
  "brush-run": () => (session.images.length ? session.run() : byId("image").click()),
};
for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);
byId("options").onsubmit = (event) => {
  event.preventDefault();
  session.run();
};

document.addEventListener("remedy", ({ detail: { set, press, key, reveal: control } }) => {
  hideError();
  if (control) return reveal(control).focus();
  if (key) return api.checkKey().catch(showError);
  if (press) return byId(press).click();
  settings.remedy(set);
  return session.images.length ? session.run(session.trial) : render();
});

listenForFiles(onFiles, showError);
listenForDownloads(api, session);
new Recent(api, (address) => session.open(address), onDelete);
window.onhashchange = () => session.open(readAddress());
session.open(readAddress());
if (!session.current) api.checkKey().catch(showError);
