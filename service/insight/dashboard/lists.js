// The tables of peers and of items.

import { latestOnly } from "./api.js";
import { $, html, show, table } from "./dom.js";
import { amount, count, counted, measure } from "./format.js";

const MOST_ITEMS = 100;
const TYPING_MS = 300, SEARCH_TIMEOUT_MS = 60_000;
const TONES = { up: "good", down: "bad", backlogged: "bad" };

// `accounts` is null while the ledger cannot be read. It may name peers that have left the config.
export function showPeers(peers, accounts) {
  const health = new Map(Object.entries(peers)), books = new Map(Object.entries(accounts ?? {}));
  const rows = [...new Set([...health.keys(), ...books.keys()])].map((name) => {
    const { state = "removed", reason, unsent, muted, pending_lines: pending } = health.get(name) ?? {};
    const { bought, sold, payable, receivable } = books.get(name) ?? {};
    const badge = html("span", { class: `badge ${TONES[state] ?? ""}` }, state);
    return [
      name, [badge, html("p", { class: "note" }, reason ?? ""), ...(muted ? mutedMark() : []), ...(pending ? pendingMark(pending) : [])],
      count(unsent), count(bought), count(sold),
      html("span", { title: `receivable ${receivable ?? "–"}, payable ${payable ?? "–"}` }, amount(receivable - payable)),
    ];
  });
  const headings = ["<Peer", "<State", "Unsent", "Bought", "Sold", "Balance"];
  show($("#peers"), table(headings, rows, "No peers. Add one under [[peers]] in the config."));
}

const mutedMark = () => [
  html("span", { class: "badge bad", title: "Its outcomes contradict what this node's own visitors do." }, "muted"),
  html("p", { class: "note" }, "it teaches nothing"),
];

const pendingMark = (lines) => [
  html("span", { class: "badge bad" }, `${count(lines)} pending`),
  html("p", { class: "note" }, "sales or refunds that it has yet to confirm"),
];

const ask = latestOnly(SEARCH_TIMEOUT_MS);
const wanted = () => $("#find").value.trim();
let typing;

// A search reads the whole catalogue, so only the user repeats one.
export const refreshItems = () => wanted() || loadItems();

async function loadItems() {
  const q = wanted();
  try {
    const page = await ask(`items?${new URLSearchParams({ q, limit: MOST_ITEMS })}`);
    if (page) showItems(page, q);
  } catch (error) {
    show($("#item-count"), html("span", { class: "problem" }, `The list is out of date. ${error.message}`));
  }
}

function showItems({ items, total }, q) {
  const rows = items.map((item) => [
    [item.id, ...marks(item)], measure(item.cost), item.tags.join(", "), item.source,
    html("code", {}, JSON.stringify(item.payload)),
  ]);
  const ifEmpty = q ? "No item matches." : "No items. Add them in the config, or with PUT /v1/items/{id}.";
  show($("#items"), table(["<Id", "Cost", "<Tags", "From", "<Payload"], rows, ifEmpty));
  show($("#item-count"), rows.length < total ? `Showing ${rows.length} of ${counted(total, q ? "matching item" : "item")}.` : "");
}

const marks = ({ paused = false, available = true }) => [paused && "paused", !available && "unavailable"]
  .flatMap((mark) => (mark ? [" ", html("span", { class: "badge" }, mark)] : []));

$("#find").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(loadItems, TYPING_MS);
});
