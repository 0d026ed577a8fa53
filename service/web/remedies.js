// The service's errors and notices in the page's words, with the control that is their remedy.

import { element } from "./dom.js";

// A message starts with the field that it is about.
const FIELDS = {
  reference: "The reference: ",
  mask: "The mask: ",
  psf: "The point-spread function: ",
  psf_sigma: "The blur: ",
  psf_radius: "The blur: ",
  sigma: "The noise level: ",
  axes: "The axes: ",
  dataset: "The array: ",
  output_format: "The format: ",
  output_bits: "The depth: ",
  output_quality: "The quality: ",
};
// A sentence that names a field or a tool is for programs, so the page gives its own advice instead.
const FOR_PROGRAMS = /\b[a-z_]+=\w|\b(output|target)_[a-z]+\b|channel_axis|[Gg]ive (sigma|axes)|With curl|In JSON|dataset can/;

// A remedy has advice, and perhaps a button. That sets some controls and runs again, or shows a control.
const FLOATS = { button: "Keep the fractions", set: { depth: "float32", output_format: "" } };
const LEVEL = { advice: "To denoise it all the same, give a Noise level.", button: "Give a noise level", reveal: "sigma" };
const MEASURE = { button: "Measure the noise instead", set: { sigma: "" } };
const AXES = { advice: "If that is wrong, say what its axes are.", button: "Name the axes", reveal: "axes" };
const NOTICES = {
  rounding: FLOATS,
  no_noise: LEVEL,
  labels: { ...LEVEL, when: /Give sigma/ },
  nothing_missing: { says: "Nothing was marked, so nothing was filled in.", button: "Paint over the damage", press: "paint" },
  noise_may_be_detail: { advice: "If it is noise, raise Strength.", button: "Change the strength", reveal: "strength" },
  structure_removed: { button: "Change the strength", reveal: "strength" },
  sigma_too_small: MEASURE,
  sigma_far_from_noise: MEASURE,
  pattern_kept: { button: "Remove it as interference", set: { stripes: "remove" } },
  points_kept: { button: "Remove them as faults", set: { outliers: "remove" } },
  outliers_removed: { button: "Keep them", set: { outliers: "keep" } },
  stripes_removed: { button: "Keep the stripes", set: { stripes: "keep" } },
  axes_guessed: AXES,
  raw_developed: { when: /output_format/, button: "Make a DNG instead", set: { output_format: "dng", depth: "", sigma: "" } },
  lossy: { when: /output_format/, button: "Make a lossless TIFF", set: { output_format: "tiff", output_quality: "" } },
  hdr_lost: { when: /Ask for a JPEG/, button: "Make a JPEG", set: { output_format: "jpeg" } },
  too_dim: { button: "Keep its own depth", set: { depth: "", output_format: "" } },
  rows_as_stored: { advice: "Save as shown gives it as it is here." },
  pictures_unchanged: { when: /dataset can/, button: "Choose another array", reveal: "dataset", keeps: true },
};
// These are told by how their messages start, because they all have the code invalid_field.
const OF_FIELDS = [
  [/^output_format: .* but sigma/, { ...MEASURE, says: "A DNG holds the sensor's counts, so it takes no Noise level." }],
  [/^mask: .* preview is/, { says: "It was painted on a picture of another size. Paint this file by itself." }],
  [/^output_(format|bits): /, { only: /^[^.]*\./, button: "Keep the input's format", set: { output_format: "", depth: "" } }],
  [/channel_axis/, { only: /^.*ambiguous/, advice: "Say which axis holds the channels, counting from 0.", button: "Give the axis", reveal: "channel_axis" }],
  [/^(image: )?dataset: /, { button: "Name the array", reveal: "dataset", keeps: true }],
  [/^sigma: /, MEASURE],
];
const AGAIN = { button: "Try again", press: "run" };
const ERRORS = {
  unsupported_image: { when: /is text|is empty/, advice: "Choose a picture, such as a JPEG, a PNG or a TIFF." },
  invalid_image: { when: /damaged/, advice: "Copy or download it again, or save it afresh from the program that made it." },
  reference_mismatch: { button: "Remove the reference", press: "reference-clear" },
  job_timeout: { button: "Use the fast preset", set: { preset: "fast" } },
  unauthorized: { button: "Enter the key", key: true },
  job_not_found: { says: "That job has expired, or was deleted." },
  unreachable: AGAIN,
  worker_crashed: AGAIN,
  queue_full: AGAIN,
};

function inWords(message, found) {
  const remedy = found?.when?.test(message) === false ? {} : (found ?? {});
  const [, field, rest] = /^(?:image: )?(?:(\w+): )?(.*)$/s.exec(message);
  const facts = remedy.says ?? remedy.only?.exec(rest)?.[0].replace(/\.?$/, ".") ?? rest;
  const sentences = facts.split(/(?<=\.) /).filter((each) => remedy.keeps || !FOR_PROGRAMS.test(each));
  const told = (sentences.join(" ") || facts).replace(/^sigma\b/, "The noise level").replace("dataset can name others", "The others are");
  return { ...remedy, text: `${Object.hasOwn(FIELDS, field) ? FIELDS[field] : ""}${told} ${remedy.advice ?? ""}`.trim() };
}

export const noticeInWords = ({ code, message }) => inWords(message, NOTICES[code]);

export function errorInWords(code, message) {
  const ofField = code === "invalid_field" && OF_FIELDS.find(([start]) => start.test(message))?.[1];
  return inWords(message, ofField || ERRORS[code]);
}

/** The text, and any button. That sends the event "remedy", with the remedy as its detail. */
export function withButton(remedy) {
  const onclick = () => document.dispatchEvent(new CustomEvent("remedy", { detail: remedy }));
  return [element("span", {}, remedy.text), ...(remedy.button ? [element("button", { type: "button", onclick }, remedy.button)] : [])];
}
