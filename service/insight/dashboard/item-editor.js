// The dialog that adds, edits or removes an item. An edit sends only what was changed.

import { call } from "./api.js";
import { $, html, show } from "./dom.js";
import { PICTURE_FIELD } from "./product.js";

const DECIMAL = /^-?(0|[1-9]\d{0,14})(\.\d+)?$/;
const [dialog, id, tags, cost, available] = ["", "-id", "-tags", "-cost", "-available"].map((end) => $(`#editor${end}`));
let item, fields, finish, isBusy = false;

export async function callItem(method, itemId, body) {
  // A browser reads these as steps of the path, however they are encoded.
  if (/^\.{0,2}$/.test(itemId)) throw new Error(`A browser cannot send the id "${itemId}".`);
  return call(`items/${encodeURIComponent(itemId)}`, body, undefined, method);
}

// With no item it adds one, with the fields of the payload `like`. Gives a sentence on what was done, or null.
export function openEditor(edited, like = { title: "", price: 0 }) {
  item = edited;
  const entries = Object.entries(item?.payload ?? like).filter(([, value]) => item || typeof value !== "object");
  if (!entries.length) entries.push(["title", item ? null : ""]);
  if (!entries.some(([name]) => PICTURE_FIELD.test(name))) entries.push(["image", null]);
  fields = entries.map(([name, value]) => field(name, value));
  $("#editor-payload").replaceChildren(...fields.map(({ name, input }) => html("label", {}, name.value, input)));
  [id.value, tags.value, cost.value] = [item?.id ?? "", item?.tags.join(", ") ?? "", item?.cost ?? 0];
  [id.disabled, available.checked, $("#editor-remove").hidden] = [Boolean(item), item?.available ?? true, !item];
  show($("#editor h2"), item ? `Edit ${item.title ?? item.id}` : "Add an item");
  show($("#editor-problem"));
  dialog.showModal();
  return new Promise((resolve) => (finish = resolve));
}

// `like` is the value that the field has, or has in another item. What is typed keeps its type.
function field(name, like) {
  const text = !item || like === null ? "" : typeof like === "string" ? like : JSON.stringify(like);
  const input = html(text.includes("\n") ? "textarea" : "input", PICTURE_FIELD.test(name) ? { placeholder: "https://…" } : {});
  input.value = text;
  input.readOnly = like?.constructor === Object; // a merge patch would not remove its members
  return { name: { value: name }, input, like, before: input.value };
}

function valueOf({ name, input, like }) {
  const text = input.value.trim();
  if (!text) return null;
  if (typeof like === "string") return text;
  if (like === null) return DECIMAL.test(text) ? Number(text) : text;
  try {
    const value = JSON.parse(text);
    if (value?.constructor === like.constructor) return value;
  } catch { /* named below */ }
  const wanted = { number: "a number, such as 12.50", boolean: "true or false" }[typeof like] ?? 'a list, such as ["red"]';
  throw new Error(`${name.value} must be ${wanted}.`);
}

function changes() {
  const changed = fields.filter(({ input, before }) => input.value !== before);
  if (changed.some(({ name }) => !name.value)) throw new Error("A new field needs a name.");
  const payload = changed.map((each) => [each.name.value, valueOf(each)]).filter(([, value]) => item || value !== null);
  return {
    ...(payload.length && { payload: Object.fromEntries(payload) }),
    ...(tags.value !== item?.tags.join(", ") && { tags: tags.value.split(",").map((tag) => tag.trim()).filter(Boolean) }),
    ...(Number(cost.value) !== item?.cost && { cost: Number(cost.value) }),
    ...(available.checked !== item?.available && { available: available.checked }),
  };
}

async function save() {
  const body = changes(), itemId = item?.id ?? id.value.trim();
  if (!item) {
    const taken = await callItem("GET", itemId).catch((error) => (error.status === 404 ? null : Promise.reject(error)));
    if (taken) throw new Error(`That id is taken by ${taken.title ?? taken.id}.`);
  }
  const { warnings = [] } = await callItem(item ? "PATCH" : "PUT", itemId, body);
  return [`${itemId} is ${item ? "saved" : "added"}.`, ...warnings].join(" ");
}

async function remove() {
  await callItem("DELETE", item.id);
  return `${item.title ?? item.id} is removed.`;
}

async function attempt(change) {
  if (isBusy) return;
  isBusy = true;
  try {
    finish(await change());
    dialog.close();
  } catch (error) {
    show($("#editor-problem"), error.message);
  }
  isBusy = false;
}

$("#editor form").addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(save);
});
$("#editor-remove").addEventListener("click", () => {
  if (confirm(`Remove ${item.title ?? item.id}? Its figures are lost. To hide it for a while, pause it.`)) attempt(remove);
});
$("#editor-more").addEventListener("click", () => {
  const added = { ...field("", null), name: html("input") };
  fields.push(added);
  $("#editor-payload").append(html("label", {}, "Name of the new field", added.name), html("label", {}, "Its value", added.input));
  added.name.focus();
});
$("#editor-cancel").addEventListener("click", () => dialog.close());
// The event comes a moment late, when the dialog may be open again.
dialog.addEventListener("close", () => dialog.open || isBusy || finish(null));
addEventListener("hashchange", () => location.hash.startsWith("#/items") || dialog.close());
