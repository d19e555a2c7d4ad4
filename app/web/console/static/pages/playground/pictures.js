// Pictures that are attached to a message, and those that a model makes.

import { h } from "../../lib/dom.js";
import { note } from "../../parts/elements.js";

/** @import { Picture } from "./turns.js" */

export const PICTURE_TYPES = ["image/png", "image/jpeg", "image/webp", "image/gif", "image/heic", "image/heif"];
const MOST_MEGABYTES = 10;

/** Gives the format of a picture that its address holds, such as "png". Any other address gives nothing. */
export const inlineFormat = (url) => /^data:image\/(\w+)[\w+.-]*;base64,/.exec(url)?.[1];

/**
 * Reads a file, or throws the reason why it cannot be attached.
 * @param {File} file
 * @returns {Promise<Picture>}
 */
export async function readPicture(file) {
  if (!PICTURE_TYPES.includes(file.type))
    throw new Error(`${file.name} is not a PNG, JPEG, WebP, GIF or HEIC picture.`);
  if (file.size === 0) throw new Error(`${file.name} is empty.`);
  if (file.size > MOST_MEGABYTES * 1e6) throw new Error(`${file.name} is larger than ${MOST_MEGABYTES} MB.`);
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve({ url: String(reader.result) });
    reader.onerror = () => reject(new Error(`${file.name} cannot be read.`));
    reader.readAsDataURL(file);
  });
}

/** @param {Picture} picture */
export function attachedPicture({ url }) {
  if (!inlineFormat(url)) return note("Linked picture: ", url);
  return h("img", { src: url, alt: "Attached picture" });
}

/** @param {Picture} picture */
export function madePicture({ url }) {
  const format = inlineFormat(url);
  if (!format) return note("The model linked to a picture, which is not loaded: ", url);
  return h(
    "figure",
    {},
    h("img", { src: url, alt: "Picture made by the model" }),
    h("figcaption", { class: "note" }, h("a", { href: url, download: `picture.${format}` }, "Download")),
  );
}
