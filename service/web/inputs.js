// The ways in which files arrive: chosen, dropped or pasted.

import { byId } from "./dom.js";

const byPath = (one, other) => one.fullPath.localeCompare(other.fullPath, undefined, { numeric: true });

async function filesUnder(entry) {
  if (entry.isFile) return [entry];
  const [reader, files] = [entry.createReader(), []];
  // A folder gives its entries a hundred at a time.
  for (let some; (some = await new Promise((...settle) => reader.readEntries(...settle))).length; ) {
    for (const each of some) if (!each.name.startsWith(".")) files.push(...(await filesUnder(each)));
  }
  return files;
}

/** An upload has no folder, so files that share a name get their folders put into it. */
function namedApart(entries) {
  const counts = new Map();
  for (const { name } of entries) counts.set(name, (counts.get(name) ?? 0) + 1);
  return entries.map(async (entry) => {
    const file = await new Promise((...settle) => entry.file(...settle));
    return counts.get(entry.name) > 1 ? new File([file], entry.fullPath.slice(1).replaceAll("/", "_")) : file;
  });
}

async function dropped({ items, files }) {
  const entries = [...items].map((item) => item.webkitGetAsEntry()).filter(Boolean);
  if (!entries.some((entry) => entry.isDirectory)) return [...files];
  const found = (await Promise.all(entries.map(filesUnder))).flat();
  if (!found.length) throw new Error("That folder has no files.");
  return Promise.all(namedApart(found.sort(byPath)));
}

/** `take(name, files)` gets the files for the field of that name. */
export function listenForFiles(take, onError) {
  const offer = (name, files) => files.length && take(name, [...files]);
  for (const button of document.querySelectorAll("[data-chooses]")) {
    button.onclick = () => byId(button.dataset.chooses).click();
  }
  for (const input of document.querySelectorAll("[type=file]")) {
    input.onchange = () => {
      offer(input.id, input.files);
      input.value = "";
    };
  }
  window.ondragover = (event) => {
    event.preventDefault();
    document.body.classList.add("dragging");
  };
  window.ondragleave = () => document.body.classList.remove("dragging");
  window.ondrop = (event) => {
    event.preventDefault();
    document.body.classList.remove("dragging");
    dropped(event.dataTransfer).then((files) => offer("image", files), onError);
  };
  document.addEventListener("paste", ({ clipboardData }) => offer("image", clipboardData.files));
}
