// The money of referrals, both ways, and each seller's sales per followed link. Sales take days, so it shows 90.

import { chart } from "./chart.js";
import { $, show, wideTable } from "./dom.js";
import { amount, brief, count, precise, ratio, sum } from "./format.js";

const WEEK = 7;
const COLOURS = ["peer", "explore", "exploit", "solo", "fallback", "train", "own", "holdout"];

export function showReferrals(history) {
  const peers = Object.entries(history.sources).flatMap(([name, { referrals }]) => (referrals ? [{ name, ...referrals }] : []));
  const sellers = peers.filter((peer) => peer.followed || peer.sales || peer.receivable);
  // One whose sales were all refunded stays, at 0.
  const referrers = peers.filter(({ name }) => byDay(history, name, "amount").some(Boolean) || !sellers.some((s) => s.name === name));
  $("#referring").hidden = !sellers.length;
  $("#selling").hidden = !referrers.length;
  show($("#referrals"), wideTable(["<Seller", "Followed", "Sales", "Per link", "Your share"], sellers.map((peer) =>
    [peer.name, count(peer.followed), count(peer.sales), precise(ratio(peer.sales, peer.followed)), amount(peer.receivable)]), ""));
  show($("#referred"), wideTable(["<Referrer", "They bought", "Your margin", "You owe", "You keep"], referrers.map((peer) =>
    [peer.name, ...[peer.amount, peer.margin, peer.payable, peer.margin - peer.payable].map(amount)]), ""));
  const series = sellers.map(({ name }, at) =>
    ({ name, colour: `var(--${COLOURS[at % COLOURS.length]})`, values: salesPerLink(history, name) }));
  if (sellers.length) chart($("#referring"), { history, series, format: precise, tick: brief });
}

const byDay = ({ periods }, peer, column) => periods.map((period) => period.referrals?.[peer]?.[column] ?? 0);

function salesPerLink(history, peer) {
  const [sales, followed] = ["sales", "followed"].map((column) => byDay(history, peer, column));
  const week = (days, last) => sum(days.slice(Math.max(last + 1 - WEEK, 0), last + 1));
  return sales.map((_, day) => ratio(week(sales, day), week(followed, day)));
}
