// An item as a shop knows it: its picture, its title and its id.

import { html } from "./dom.js";

export const PICTURE_FIELD = /image|img|photo|picture|thumbnail/i;

// A field may hold one address, a list, or text with several, as WooCommerce exports them.
function pictureOf(payload) {
  return Object.entries(payload).filter(([name]) => PICTURE_FIELD.test(name))
    .flatMap(([, value]) => value).map((value) => value?.src ?? value?.url ?? value)
    .flatMap((value) => (typeof value === "string" ? value.trim().split(/\s*[,|]\s*(?=https?:)/i) : []))
    .find((address) => /^https:\/\//i.test(address));
}

export function product({ id, title, payload }, ...more) {
  const src = pictureOf(payload);
  // `src` comes last, as the picture starts to load once it is set.
  const picture = src ? html("img", { alt: "", referrerpolicy: "no-referrer", loading: "lazy", src }) : [];
  return html("div", { class: "product" }, html("span", { class: "picture" }, picture),
    html("div", {}, html("strong", {}, title ?? id), title && title !== id ? [" ", html("span", { class: "note" }, id)] : [], ...more));
}
