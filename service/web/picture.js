// The picture of a job: which view and plane it shows, and the tiles that sharpen it when zoomed.

import { Channels } from "./channels.js";
import { Contrast } from "./contrast.js";
import { byId, element, place, rounded, setPicture } from "./dom.js";
import { Planes } from "./planes.js";
import { Previews } from "./previews.js";
import { TASKS } from "./settings.js";
import { hideError, showError } from "./status.js";
import { Viewer } from "./viewer.js";

const CAPTIONS = {
  compare: "Drag the divider to compare. Scroll or pinch to zoom, and drag to pan.",
  removed: "Amplified, with mid-grey for no change.",
  noise: "The standard deviation of the noise that was found, in the image's own units.",
};
const ALTS = { before: "The image", removed: "What was removed", noise: "The noise map" };

function captionOf({ job, report }, view) {
  const { stretched, step, tiles, frames, total_frames: total, series } = report;
  return [
    CAPTIONS[view],
    view === "removed" && job.kind === "denoise" && "It should look like noise, not like the picture.",
    view === "compare" && stretched && "Contrast is stretched for display only.",
    step > 1 && !tiles && `One pixel in ${step} is shown each way; the download has them all.`,
    frames.length < total && `${frames.length} of the ${total} slices are shown.`,
    series > 1 && `This is the first of the file's ${series} series; the download has them all.`,
  ].filter(Boolean).join(" ");
}

export class Picture {
  previews = null;
  #tool = null;
  #shown = null;
  #drawing = null;
  #outdated = false;
  // What the images on show were drawn from, and the numbers of the tiles among them.
  #drawn = { key: null, tiles: new Set() };

  constructor(api, onChannel) {
    Object.assign(this, { api, onChannel });
    const redraw = () => this.#refresh().then(() => hideError("picture"), (error) => showError(error, "picture"));
    this.planes = new Planes(redraw);
    this.channels = new Channels(redraw);
    this.contrast = new Contrast(redraw);
    this.viewer = new Viewer(byId("canvas"), byId("divider"), (zoom) => {
      byId("zoom").value = `${Math.round(100 * zoom)}%`;
      if (this.previews?.report.tiles) redraw();
    });
    byId("zoom-in").onclick = this.viewer.zoomIn;
    byId("zoom-out").onclick = this.viewer.zoomOut;
    byId("zoom-fit").onclick = () => this.viewer.fit();
    byId("zoom-actual").onclick = () => this.viewer.actualSize();
    byId("view").oninput = redraw;
  }

  /** The number, in the whole stack, of the frame on show. */
  get frame() {
    return this.previews.report.frames[this.planes.index];
  }

  hide() {
    this.previews = null;
    this.#use(null);
    byId("viewer").hidden = true;
  }

  /** The plane, the channels and the contrast belong to one image. */
  forgetImage() {
    for (const part of [this.planes, this.channels, this.contrast]) part.reset();
  }

  reset() {
    this.hide();
    this.forgetImage();
    byId("view").querySelector("input").checked = true;
  }

  #use(tool) {
    this.#tool = this.viewer.tool = tool;
    for (const each of document.querySelectorAll("[data-tool]")) each.hidden = each.dataset.tool !== tool?.name;
    byId("canvas").dataset.using = tool?.name ?? "";
    byId("view").hidden = Boolean(tool);
  }

  /** With a tool, it shows only the image as it was given, for the tool to work on. */
  async show(job, tool = null) {
    if (job.id !== this.previews?.job.id) this.previews = new Previews(this.api, job);
    const { report } = this.previews;
    this.planes.show(report);
    this.channels.show(report);
    byId("stack").hidden = report.total_frames * report.channels === 1;
    this.#use(tool);
    await this.#refresh();
  }

  /** The plane on show, as it is shown but without the divider, with every pixel that the previews have. */
  async asShown(type) {
    const [{ previews }, { index }, { view, layers }] = [this, this.planes, this.#shown];
    const { tiles, width, height } = previews.report;
    const areas = tiles ? previews.tilesIn([0, 0, ...previews.size]) : [{ box: [0, 0] }];
    const pen = new OffscreenCanvas(...(tiles ? previews.size : [width, height])).getContext("2d");
    for (const { tile, box } of areas) {
      const bitmap = await createImageBitmap(await previews.draw(tiles ? { index, tile } : { index }, view, layers));
      pen.drawImage(bitmap, box[0], box[1]);
      bitmap.close();
    }
    return pen.canvas.convertToBlob({ type, quality: 0.95 });
  }

  // One drawing runs at a time, and then the latest, so that a slider never builds a backlog.
  #refresh() {
    this.#outdated = true;
    this.#drawing ??= (async () => {
      try {
        while (this.#outdated) {
          this.#outdated = false;
          await this.#draw();
        }
      } finally {
        this.#drawing = null;
      }
    })();
    return this.#drawing;
  }

  async #draw() {
    const { previews } = this;
    if (!previews) return;
    const { job, report } = previews;
    const chosen = this.#tool ? "before" : byId("view").querySelector(":checked").value;
    const lacksMap = chosen === "noise" && !report.views.includes("noise");
    const view = lacksMap ? "after" : chosen;
    const adjustable = view !== "removed" && view !== "noise";
    const layers = this.channels.layers(adjustable);
    if (adjustable) for (const layer of layers) layer.levels = this.contrast.levelsOf(layer.channel);
    const { chosen: channel } = this.channels;
    this.contrast.show(previews, channel);
    this.onChannel(channel);
    this.#shown = { view: view === "compare" ? "after" : view, layers };

    await this.#paint(previews, view === "compare" ? { before: "before", after: "after" } : { after: view }, layers);
    if (previews !== this.previews) return;
    byId("after").alt = ALTS[view] ?? TASKS[job.kind].after;
    byId("before").alt = byId("after").alt.replace("After", "Before");
    byId("caption").textContent = captionOf(previews, view);
    byId("canvas").classList.toggle("single", view !== "compare");
    byId("contrast").hidden = !adjustable;
    byId("no-map").hidden = !lacksMap;
    byId("legend").hidden = view !== "noise";
    if (view === "noise") byId("legend-most").textContent = rounded(report.noise_white[channel]);
    byId("viewer").hidden = false;
    this.viewer.setSize(...previews.size);
  }

  /** `views` has the view for each of the two images that is on show. */
  async #paint(previews, views, layers) {
    const { index } = this.planes;
    const key = JSON.stringify([previews.job.id, index, views, layers]);
    const fresh = key !== this.#drawn.key;
    // Tiles are fetched once the overview's pixels would be larger than the screen's.
    const near = this.viewer.hasSize(...previews.size) && this.viewer.zoomLevel * previews.report.step > 1;
    const tiles = near ? previews.tilesIn(this.viewer.visible) : [];
    const areas = [...(fresh ? [{}] : []), ...tiles.filter(({ tile }) => fresh || !this.#drawn.tiles.has(tile))];
    const pictures = await Promise.all(
      areas.flatMap(({ tile, box }) =>
        Object.entries(views).map(async ([id, view]) => {
          const blob = await previews.draw(box ? { index, tile } : { index }, view, layers);
          return { id, box, blob };
        }),
      ),
    );
    if (previews !== this.previews) return;
    if (fresh) {
      for (const old of byId("canvas").querySelectorAll(".tile")) {
        URL.revokeObjectURL(old.src);
        old.remove();
      }
      this.#drawn = { key, tiles: new Set() };
    }
    for (const { tile } of tiles) this.#drawn.tiles.add(tile);
    for (const { id, box, blob } of pictures) {
      const image = box ? element("img", { className: "tile", alt: "", draggable: false }) : byId(id);
      setPicture(image, blob);
      if (!box) continue;
      place(image, box, previews.size);
      byId(id).after(image);
    }
  }
}
