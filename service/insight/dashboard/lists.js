// The tables of peers and of items.

import { $, html, show, table } from "./dom.js";
import { amount, count, counted, measure } from "./format.js";

const MOST_ITEMS = 100;
const TONES = { up: "good", down: "bad", backlogged: "bad" };

// `accounts` is null while the ledger cannot be read. It may name peers that have left the config.
export function showPeers(peers, accounts) {
  const health = new Map(Object.entries(peers)), books = new Map(Object.entries(accounts ?? {}));
  const rows = [...new Set([...health.keys(), ...books.keys()])].map((name) => {
    const { state = "removed", reason, unsent } = health.get(name) ?? {};
    const { bought, sold, payable, receivable } = books.get(name) ?? {};
    const badge = html("span", { class: `badge ${TONES[state] ?? ""}` }, state);
    return [
      name, [badge, html("p", { class: "note" }, reason ?? "")], count(unsent), count(bought), count(sold),
      html("span", { title: `receivable ${receivable ?? "–"}, payable ${payable ?? "–"}` }, amount(receivable - payable)),
    ];
  });
  const headings = ["<Peer", "<State", "Unsent", "Bought", "Sold", "Balance"];
  show($("#peers"), table(headings, rows, "No peers. Add one under [[peers]] in the config."));
}

let items = [];

export function showItems(latest = items) {
  items = latest;
  const wanted = $("#find").value.trim().toLowerCase();
  const found = items.filter((item) => [item.id, ...item.tags].some((text) => text.toLowerCase().includes(wanted)));
  const rows = found.slice(0, MOST_ITEMS).map((item) => [
    item.id, measure(item.cost), item.tags.join(", "), item.source, html("code", {}, JSON.stringify(item.payload)),
  ]);
  const ifEmpty = items.length ? "No item matches." : "No items. Add them in the config, or with PUT /v1/items/{id}.";
  show($("#items"), table(["<Id", "Cost", "<Tags", "From", "<Payload"], rows, ifEmpty));
  show($("#item-count"), rows.length < items.length ? `Showing ${rows.length} of ${counted(items.length, "item")}.` : "");
}

$("#find").addEventListener("input", () => showItems());
