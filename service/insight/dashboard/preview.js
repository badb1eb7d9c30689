// The page Preview: the items that a visitor would get now and why, the estimates behind them, and the map.

import { call } from "./api.js";
import { $, html, show } from "./dom.js";
import { reasonsInWords, showChoices } from "./explain.js";
import { precise } from "./format.js";
import { loadMap } from "./map.js";
import { product } from "./product.js";
import { asked, showForm } from "./visit.js";

export { drawMap as redraw } from "./map.js";

export const REFRESH_MS = 5000;

const PHASES = {
  exploit: "No other candidate for this slot is expected to earn more.",
  explore: "It is being tried, to learn how well it does.",
  pinned: "The placement pins it here.",
  holdout: "Picked at random: this visitor is in the holdout, the group that results are compared with.",
  solo: "Picked with no partners: this visitor is in the holdout, the group that results are compared with.",
};
const BEST_SELLER = "A best seller: this visitor is in the holdout, the group that results are compared with.";

// A refusal is the answer to what was typed, and any other failure is the shell's to report.
const orRefusal = (answer) => answer.catch((error) => (error.status === 422 ? { warnings: [error.message] } : Promise.reject(error)));

export async function refresh({ state, status, isCurrent }) {
  const features = await call("features");
  if (!isCurrent()) return;
  showForm(features, state);
  const { context, visit, request } = asked(state);
  const answer = async () => {
    const [page, explained] = await Promise.all([
      orRefusal(call("preview", request)), orRefusal(call("explain", { context, ...visit, skip_down: true })),
    ]);
    if (!isCurrent()) return;
    show($("#asked"), describe(context, state));
    showPage(page, status);
    showChoices(explained, page.warnings);
  };
  await Promise.all([answer(), loadMap(features.features, context, state, isCurrent)]);
}

function describe(context, { visitor, viewing }) {
  const brief = (value) => (/^-?\d+\.\d{5,}$/.test(value) ? Number(Number(value).toPrecision(6)) : value);
  const facts = Object.entries(context).map(([name, value]) => `${name} ${brief(value)}`);
  const who = visitor ? `the visitor ${visitor}` : "a new visitor";
  return `For ${who}${viewing ? `, on the page of ${viewing}` : ""}${facts.length ? `, with ${facts.join(", ")}` : ""}.`;
}

function showPage({ items, warnings }, { algorithm, unit, peers }) {
  const phaseInWords = (phase) => (phase === "holdout" && algorithm === "dcza-rank" ? BEST_SELLER : PHASES[phase] ?? phase);
  const entry = (item) => html("li", {}, product(item,
    html("p", {}, item.phase === "pinned" ? "" : reasonsInWords(item.reasons), " ", phaseInWords(item.phase)),
    html("p", { class: "note" }, `Expected reward in the first slot: ${precise(item.mean)} (${unit})`)));
  show($("#preview-problem"), warnings.map((warning) => html("p", {}, warning)));
  show($("#previewed"), items?.length ? html("ol", {}, items.map(entry)) : items ? html("p", { class: "note" }, "Nothing to show.") : []);
  $("#preview-peers").hidden = !Object.values(peers).some(({ state }) => state === "up");
}
