// What learning, and each peer, has added: measured against the holdout, with 95% intervals.

import { $, html, show, table, wideTable } from "./dom.js";
import { amount, count, counted, measure, precise } from "./format.js";

const TONES = { gain: "good", loss: "bad" };
// What a comparison is against: in a sentence, and as a column's heading.
const RANDOM = ["random choices", "Random"], BEST_SELLERS = ["your best sellers", "Best sellers"];
const SOLO = ["the ranking with no partners", "No partners"];

export function showReport(report) {
  const since = report.since ? `Since ${report.since.slice(0, 16).replace("T", " ")} UTC. ` : "";
  show($("#gain-scope"), `${since}The holdout is the share of requests, now ${measure(report.holdout * 100)}%, that get a plain `
    + `choice, to compare with what the node has learned. Unit: ${report.unit}.`);
  show($("#gain-result"), headline(report.gain, report.solo ? BEST_SELLERS : RANDOM));
  show($("#gain-notes"), report.notes.map((note) => html("p", { class: "note" }, note)));

  const peers = Object.entries(report.peers);
  show($("#added-scope"), report.solo
    ? "All partners (peers) together, after what you owe them, against requests that got none of their items."
    : "Each partner (peer), after what you owe it, against your best own item for the same visitors. In brackets: the 95% interval.");
  show($("#added-peers"), added(report, peers));
  const booked = (b) => [count(b.items), amount(b.reward), amount(b.paid), amount(b.net)];
  const rows = peers.map(([name, peer]) => [name, ...booked(peer.booked), count(peer.sold), amount(peer.earned)]);
  show($("#booked"), wideTable(["<Source", "Items", "Reward", "Cost", "Net", "Yours shown there", "Earned there"],
    [["own items", ...booked(report.own), "", ""], ...rows]));
}

export function gainInBrief({ verdict, total }) {
  if (!total) return verdict === "no_holdout" ? "no holdout" : "too little data";
  const { estimate, range } = figures(total);
  return [html("strong", { class: tone(verdict) }, estimate), " ", html("span", { class: "unbroken" }, `(${range})`)];
}

function added({ gain, solo }, peers) {
  const nothing = !peers.length ? "No partners." : gain.verdict === "no_holdout" && "This needs a holdout too.";
  if (nothing) return html("p", { class: "summary" }, nothing);
  if (solo) return headline(solo, SOLO);
  const top = reach(peers.map(([, peer]) => peer.added.total));
  return peers.map(([name, peer]) => peerRow(name, peer.added, top));
}

function headline({ verdict, summary, chosen, baseline, each, total }, [against, heading]) {
  const said = html("p", { class: "summary" }, summary);
  if (!total) {
    const sizes = `So far: ${counted(chosen.items, "item")} chosen by the learner, and ${count(baseline.items)} by ${against}.`;
    return [said, verdict === "no_holdout" ? [] : html("p", { class: "note" }, sizes)].flat();
  }
  const [all, one] = [figures(total), figures(each)];
  return [
    html("p", { class: `figure ${tone(verdict)}` }, all.estimate),
    html("p", { class: "note" }, `net reward above ${against}; `, html("span", { class: "unbroken" }, `95% interval ${all.range}`),
      ", the range in which the true gain very likely lies"),
    bar(total, reach([total]), verdict), said,
    table(["<", "Learner", heading, "Gain"], [
      ["Items", count(chosen.items), count(baseline.items), ""],
      ["Net each", precise(chosen.net), precise(baseline.net), [one.estimate, " ", html("span", { class: "unbroken" }, `(${one.range})`)]],
    ]),
  ];
}

function peerRow(name, { verdict, summary, chosen, baseline, total }, top) {
  const all = total && figures(total);
  const title = html("p", { class: "title" }, html("span", {}, name, " ", total ? badge(verdict) : []),
    all ? html("span", {}, html("strong", { class: tone(verdict) }, all.estimate), ` (${all.range})`) : []);
  const detail = total
    ? `${precise(chosen.net)} net each over ${counted(chosen.items, "item")}, against ${precise(baseline.net)} from your best own item.`
    : summary;
  return html("div", { class: "peer" }, title, total ? bar(total, top, verdict) : [], html("p", { class: "note" }, detail));
}

// The three share their decimal places: three digits of the largest.
function figures(interval) {
  const places = Math.min(Math.max(2 - Math.floor(Math.log10(reach([interval]))), 0), 9);
  const { format } = new Intl.NumberFormat("en",
    { signDisplay: "exceptZero", minimumFractionDigits: places, maximumFractionDigits: places });
  return { estimate: format(interval.estimate), range: `${format(interval.low)} to ${format(interval.high)}` };
}

// Zero is in the middle, so an interval that does not reach it is a clear result.
function bar({ estimate, low, high }, top, verdict) {
  const at = (value) => `${50 + (49 * value) / top}%`, background = `var(--${tone(verdict) || "holdout"})`;
  return html("div", { class: "bar around-zero", "aria-hidden": "true" },
    html("span", { class: "range", style: { left: at(low), width: `${(49 * (high - low)) / top}%`, background } }),
    html("span", { class: "mark", style: { left: at(estimate), background } }));
}

const reach = (intervals) => Math.max(0, ...intervals.flatMap((i) => (i ? [-i.low, i.high] : []))) || 1;
const tone = (verdict) => TONES[verdict] ?? "";
const badge = (verdict) => html("span", { class: `badge ${tone(verdict)}` }, verdict);
