// The page Partners: what is owed, each partner's state and terms, and the statement.

import { setState } from "./address.js";
import { call, fetchFile } from "./api.js";
import { showBids } from "./bids.js";
import { chooseDays } from "./days.js";
import { $, html, show, showMenu, wideTable } from "./dom.js";
import { amount, count } from "./format.js";
import { partnerCard } from "./partner.js";
import { recent } from "./recent.js";
import { showReferrals } from "./referrals.js";

const STATEMENT_TIMEOUT_MS = 120_000, KEEP_FILE_MS = 60_000;
let quarter;

export async function refresh({ state: { days, partner = "" }, status, isCurrent }) {
  const range = chooseDays($("#partners-days"), days);
  const terms = new Map(Object.entries((await recent("peers")).peers)), states = Object.entries(status.peers);
  if (!isCurrent()) return;
  show($("#partner-cards"), states.map(([name, state]) => partnerCard(name, state, terms.get(name), status.unit)));

  const [ledger, history] = await Promise.all([call(`ledger?${new URLSearchParams(range)}`), recent("history?span=quarter")]);
  if (!isCurrent()) return;
  showOwed(ledger, partner);
  quarter = history;
  showBids(quarter.sources);
  redraw();
}

export const redraw = () => quarter && showReferrals(quarter);

// The ledger may name partners that have left the config.
function showOwed({ peers, unit }, partner) {
  const rows = Object.entries(peers).map(([name, { payable, receivable, bought, sold }]) =>
    [name, amount(Number(payable)), amount(Number(receivable)), amount(receivable - payable), count(bought), count(sold)]);
  const headings = ["<Partner", "You owe", "It owes you", "Balance", "Its items shown", "Your items shown"];
  show($("#peers"), wideTable(headings, rows, "No partners. A partner is another shop's node, and each shows the other's items. "
    + "Add one under [[peers]] in the config."));
  show($("#ledger-unit"), unit);
  const names = [...new Set([...Object.keys(peers), partner])].filter(Boolean);
  showMenu($("#statement-partner"), [["", "All partners"], ...names.map((name) => [name, name])], partner);
  $("#ledger-note").hidden = $("#statement").hidden = !names.length;
}

async function download(rows) {
  const peer = $("#statement-partner").value, range = chooseDays($("#partners-days"), $("#partners-days").value);
  const query = new URLSearchParams({ ...range, ...(peer && { peer }), rows });
  const name = ["statement", peer, rows, range.from].filter(Boolean).join("-");
  show($("#statement-note"), "Preparing the file…");
  try {
    const href = URL.createObjectURL(await fetchFile(`statement?${query}`, STATEMENT_TIMEOUT_MS));
    html("a", { href, download: `${name}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), KEEP_FILE_MS);
    show($("#statement-note"));
  } catch (error) {
    show($("#statement-note"), html("span", { class: "problem" }, `There is no file. ${error.message}`));
  }
}

$("#partners-days").addEventListener("change", ({ target }) => setState({ days: target.value }));
$("#statement-partner").addEventListener("change", ({ target }) => setState({ partner: target.value }));
$("#statement").addEventListener("submit", (event) => {
  event.preventDefault();
  download(event.submitter.value);
});
