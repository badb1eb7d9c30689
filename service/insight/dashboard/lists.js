// The table of peers.

import { $, html, show, table } from "./dom.js";
import { amount, count } from "./format.js";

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
