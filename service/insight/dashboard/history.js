// What happened over the chosen span: the headline, the charts, and where traffic went.

import { chart } from "./chart.js";
import { $, html, show, wideTable } from "./dom.js";
import { amount, brief, count, counted, percent, precise, ratio, sum, wholePercent } from "./format.js";

const PHASE_WORDS = {
  exploit: "the best known", explore: "a trial", train: "training a partner", fallback: "a partner failed",
  holdout: "the holdout", solo: "the holdout with no partners",
};
const PHASES = Object.keys(PHASE_WORDS);
const SIDES = [["own", "own items", "var(--own)"], ["peers", "partners' items", "var(--peer)"]];

const decided = (totals) => sum(Object.values(totals.decisions));

export function showHistory(history, status) {
  const total = (read, sides = ["own", "peers"]) => sum(history.periods.flatMap((p) => sides.map((s) => read(p[s]))));
  const outcomes = total((t) => t.outcomes), decisions = total(decided);
  const accepted = total((t) => t.accepted), net = total((t) => t.net);
  const regret = sum(history.periods.map((period) => period.estimated_regret));
  const perOutcome = (column) => SIDES.map(([side, name, colour]) =>
    ({ name, colour, values: means(history.periods.map((period) => period[side]), column) }));
  const card = (id, figure, note, plot) => {
    show($(`#${id} .figure`), figure);
    show($(`#${id} .note`), note);
    chart($(`#${id}`), { history, format: precise, tick: brief, ...plot });
  };

  card("acceptance", percent(ratio(accepted, outcomes)), `${count(accepted)} of ${counted(outcomes, "item")} with a known result`,
    { series: perOutcome("accepted"), format: percent, tick: wholePercent });
  card("net", precise(ratio(net, outcomes)), `for each such item; ${amount(net)} in all`,
    { series: perOutcome("net") });
  show($("#unit"), status.unit);
  card("regret", precise(ratio(regret, decisions)), `for each item; ${amount(regret)} in all. What the node thinks that its trials cost.`,
    { series: [regretSeries(history)] });
  card("decisions", count(decisions), `${percent(ratio(total(decided, ["peers"]), decisions))} came from partners`,
    { series: phaseSeries(history), format: count, stacked: true });
  show($("#verdict"), verdict((read) => total(read, ["peers"]), net, status));
  show($("#traffic"), traffic(history.sources, decisions));
}

// A sale or a refund may come in a period with no outcome. It then counts with the last one that had any.
function means(periods, column) {
  const sums = periods.map(() => 0);
  let last = 0;
  periods.forEach((totals, at) => {
    if (totals.outcomes) last = at;
    sums[last] += totals[column];
  });
  return sums.map((total, at) => ratio(total, periods[at].outcomes));
}

function regretSeries({ periods }) {
  const values = periods.map((p) => ratio(p.estimated_regret, decided(p.own) + decided(p.peers)));
  return { name: "the model's own estimate", colour: "var(--explore)", values };
}

function phaseSeries({ periods }) {
  const values = (phase) => periods.map((p) => (p.own.decisions[phase] ?? 0) + (p.peers.decisions[phase] ?? 0));
  return PHASES.map((name) => ({ name: PHASE_WORDS[name], colour: `var(--${name})`, values: values(name) }))
    .filter((series) => series.values.some(Boolean));
}

function verdict(ofPeers, net, status) {
  const [bought, paid, earned, outcomes] = ["net", "paid", "earned", "outcomes"].map((c) => ofPeers((t) => t[c]));
  const [margin, share] = ["margin", "payable"].map((c) => ofPeers((t) => t.referrals?.[c] ?? 0)), kept = margin - share;
  if (!outcomes && !bought && !paid && !earned && !margin && !share) {
    return Object.keys(status.peers).length ? "Net of any refunds, nothing came through partners in this time." : "This node has no partners.";
  }
  const figure = (value) => html("strong", { class: value < 0 ? "bad" : "good" }, amount(value));
  return [
    figure(bought + earned + kept), ` of your ${amount(net + earned + kept)} net came through partners: `,
    figure(bought), ` from their items, after ${amount(paid)} owed to them, and `, figure(earned), " in commission on yours.",
    ...(margin || share ? [" Visitors that they referred brought ", figure(kept), `, after ${amount(share)} owed for them.`] : []),
  ];
}

function traffic(sources, decisions) {
  const used = Object.entries(sources).filter(([, t]) => decided(t) || t.outcomes);
  const rows = used.sort(([, a], [, b]) => decided(b) - decided(a)).map(([source, t]) => [
    source === "own" ? "own items" : source, phaseBar(t), count(decided(t)), percent(ratio(decided(t), decisions)),
    percent(ratio(t.accepted, t.outcomes)), precise(ratio(t.net, t.outcomes)),
  ]);
  return wideTable(["<Source", "<Why chosen", "Items", "Share", "Accepted", "Net each"], rows, "No item was chosen in this time.");
}

function phaseBar(totals) {
  const phases = Object.entries(totals.decisions).sort(([a], [b]) => PHASES.indexOf(a) - PHASES.indexOf(b));
  const title = phases.map(([phase, number]) => `${PHASE_WORDS[phase]}: ${count(number)}`).join(", ");
  const parts = phases.map(([phase, flex]) => html("span", { style: { flex, background: `var(--${phase})` } }));
  return html("div", { class: "bar", role: "img", title }, parts);
}
