// The page Items: the catalogue, a page at a time. Its state is `q`, `sort` and `page`.

import { address, setState } from "./address.js";
import { latestOnly } from "./api.js";
import { $, html, show } from "./dom.js";
import { amount, count, counted, percent, ratio } from "./format.js";
import { callItem, openEditor } from "./item-editor.js";
import { product } from "./product.js";

const PAGE_SIZE = 25, TYPING_MS = 300, TIMEOUT_MS = 60_000;
// A sort reads the whole catalogue, so an open page waits this many times as long as the last one took.
const REST = 30, LEAST_REFRESH_MS = 10_000;
export let REFRESH_MS = LEAST_REFRESH_MS;

const ask = latestOnly(TIMEOUT_MS);
const [find, sort, number, list] = ["#find", "#sort", "#page-number", "#items"].map((id) => $(id));
let items = [], page = 1, pages = 1, typing = null;

export async function refresh({ state, status }) {
  show($("#reward-unit"), status.unit);
  if (!typing && find.value.trim() !== (state.q ?? "")) find.value = state.q ?? "";
  sort.value = state.sort ?? "";
  if (sort.selectedIndex < 0) sort.selectedIndex = 0;
  await load();
}

async function load() {
  const { q = "", page: named } = address().state, began = performance.now();
  const wanted = /^[1-9]\d{0,8}$/.test(named) ? Number(named) : 1, after = (wanted - 1) * PAGE_SIZE;
  const answer = await ask(`items?${new URLSearchParams({ q, sort: sort.value, after, limit: PAGE_SIZE })}`);
  if (!answer || address().page !== "items") return;
  REFRESH_MS = Math.max(LEAST_REFRESH_MS, REST * (performance.now() - began));
  pages = Math.max(1, Math.ceil(answer.total / PAGE_SIZE));
  if (wanted > pages) return turnTo(pages);
  if (wanted !== page || document.activeElement !== number) number.value = wanted;
  [items, page] = [answer.items, wanted];
  showItems(q);
  const all = counted(answer.total, q ? "matching item" : "item");
  show($("#item-count"), pages > 1 ? `${count(after + 1)} to ${count(after + items.length)} of ${all}` : all);
  show($("#page-count"), count(pages));
  $("#pager").hidden = pages === 1;
  $("#page-before").setAttribute("aria-disabled", page === 1);
  $("#page-after").setAttribute("aria-disabled", page === pages);
}

const FIGURES = {
  Shown: (item) => count(item.shown),
  Accepted: (item) => percent(ratio(item.accepted, item.shown)),
  Reward: (item) => amount(item.reward),
};

function showItems(q) {
  const focused = list.contains(document.activeElement) && document.activeElement.dataset;
  const head = html("tr", {}, html("th", { class: "text" }, "Item"), [...Object.keys(FIGURES), "Actions"].map((name) => html("th", {}, name)));
  show(list, items.length ? html("table", {}, html("thead", {}, head), html("tbody", {}, items.map(row)))
    : html("p", { class: "note" }, q ? "No item matches." : "No items yet. Add one here, or load a feed with coopzoom items."));
  if (!focused) return;
  [...list.querySelectorAll("[data-does]")].find(({ dataset }) => dataset.id === focused.id && dataset.does === focused.does)
    ?.focus({ preventScroll: true });
}

function row(item) {
  const owner = item.source === "file" ? "from the config file" : item.in_feed && "from a feed";
  const marks = [item.paused && "paused", !item.available && "not in stock"].filter(Boolean);
  const action = (does, word) => ({ "data-does": does, "data-id": item.id, "aria-label": `${word} ${item.title ?? item.id}` });
  const button = (does, word) => html("button", action(does, word), word);
  return html("tr", {},
    html("td", { class: "text" }, product(item, html("p", { class: "note" },
      marks.flatMap((mark) => [html("span", { class: "badge bad" }, mark), " "]), owner || "added by hand or by your app"))),
    Object.entries(FIGURES).map(([name, figure]) => html("td", { "data-name": name }, figure(item))),
    html("td", { class: "actions" }, owner ? [] : button("edit", "Edit"), button("pause", item.paused ? "Resume" : "Pause"),
      html("a", { ...action("preview", "Preview"), href: `#/preview?${new URLSearchParams({ viewing: item.id })}` }, "Preview")));
}

// `change` gives the sentence that says what was done, or null if nothing was.
async function report(change) {
  show($("#item-news"));
  try {
    const done = await change;
    if (!done) return;
    await load();
    show($("#item-news"), done);
  } catch (error) {
    show($("#item-news"), html("span", { class: "problem" }, error.message));
  }
  if (document.activeElement === document.body) $("#add-item").focus({ preventScroll: true });
}

async function pause(item) {
  const { paused } = await callItem("PATCH", item.id, { paused: !item.paused });
  return `${item.title ?? item.id} ${paused ? "is paused, and is shown to nobody" : "is no longer paused"}.`;
}

function turnTo(wanted) {
  const next = Math.min(Math.max(Math.trunc(wanted) || 1, 1), pages);
  number.value = next;
  if (next !== page) $("#item-tools").scrollIntoView({ block: "nearest" });
  setState({ page: next > 1 ? next : "" });
}

list.addEventListener("click", ({ target }) => {
  const { does, id } = target.dataset, item = items.find((each) => each.id === id);
  if (does === "pause") report(pause(item));
  if (does === "edit") report(openEditor(item));
});
$("#add-item").addEventListener("click", () => report(openEditor(null, items[0]?.payload)));
find.addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(() => {
    typing = null;
    if (address().page === "items") setState({ q: find.value.trim(), page: "" });
  }, TYPING_MS);
});
for (const type of ["hashchange", "pointerdown"]) addEventListener(type, () => show($("#item-news")));
sort.addEventListener("change", () => setState({ sort: sort.value, page: "" }));
number.addEventListener("change", () => turnTo(Number(number.value)));
$("#page-before").addEventListener("click", () => turnTo(page - 1));
$("#page-after").addEventListener("click", () => turnTo(page + 1));
