// What each peer was asked, won, promised and delivered in the last 90 days.

import { $, show, wideTable } from "./dom.js";
import { amount, brief, count } from "./format.js";

// A peer may promise anything, and must not widen the table with it.
const LONGEST = 1e5;
const bounded = (value) => (value < LONGEST ? amount(value) : brief(value));

export function showBids(sources) {
  const rows = Object.entries(sources).filter(([, totals]) => totals.bids).map(([peer, { bids }]) => [
    peer, count(bids.asked), count(bids.timed_out), count(bids.won), bounded(bids.promised), bounded(bids.delivered),
  ]);
  $("#bidding").hidden = !rows.length;
  show($("#bids"), wideTable(["<Partner", "Asked", "Timed out", "Slots won", "Promised", "Delivered"], rows, ""));
}
