// Small helpers that every part of the page uses.

export const byId = (id) => document.getElementById(id);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const rounded = (value, digits = 3) => String(Number(value.toPrecision(digits)));
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
export const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/** Children that are strings become text, never markup. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A screen reader repeats a live region whenever it is written, so write only changes. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

export function setPicture(image, blob) {
  URL.revokeObjectURL(image.src);
  image.src = URL.createObjectURL(blob);
}

/** Puts an element on a picture of `size`, so that it follows the picture's zoom. */
export function place(target, [left, top, width, height], size) {
  const percent = (value, axis) => `${(100 * value) / size[axis]}%`;
  Object.assign(target.style, {
    left: percent(left, 0),
    top: percent(top, 1),
    width: percent(width, 0),
    height: percent(height, 1),
  });
}

/** What a reload of this tab brings back. A full storage only means that it is not brought back. */
export function remember(name, value) {
  try {
    sessionStorage.setItem(`deeprest-${name}`, JSON.stringify(value));
  } catch {
    sessionStorage.removeItem(`deeprest-${name}`);
  }
}

export const recall = (name) => JSON.parse(sessionStorage.getItem(`deeprest-${name}`));
