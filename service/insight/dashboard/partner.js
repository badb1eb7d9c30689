// One partner in words: its state, the terms in each direction, and what it is told.

import { html } from "./dom.js";
import { count, counted } from "./format.js";

const STATES = {
  up: ["good", "It answers, and its items can be shown."],
  down: ["bad", "Its items are left out until it answers again."],
  backlogged: ["bad", "Its items are left out until it has confirmed the results that wait for it."],
  inbound: ["", "It may ask for your items, and you never ask for its items."],
  removed: ["", "It has left the config."],
};

// Terms are shown in full, where other figures are rounded.
const { format: exact } = new Intl.NumberFormat("en", { maximumSignificantDigits: 12 });
const share = (fraction) => `${exact(100 * fraction)}%`;
const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

// `terms` is undefined for a partner that has left the config.
export function partnerCard(name, { state, reason, unsent, muted, pending_lines: pending }, terms, unit) {
  const [tone, meaning] = STATES[state];
  const facts = [
    ["State", [meaning, reason ? ` ${sentence(reason)}` : ""]],
    muted && ["Muted", "What it reports of your items contradicts what your own visitors do, so nothing is learned from it."],
    unsent && ["Unsent", `It has yet to confirm ${counted(unsent, "result")} of showing its items.`],
    pending && ["Pending", "It has yet to confirm some sales or refunds. They are in your figures, and not yet in its figures."],
    ...(terms ? [
      ["Its items in your shop", buying(terms, unit)], ["Your items in its shop", selling(terms, unit)],
      ["It is told", sentence(terms.told)], ["It is offered", sentence(terms.offered)],
    ] : []),
  ];
  const badges = [[state, tone], muted && ["muted", "bad"], pending && [`${count(pending)} pending`, "bad"]];
  return html("section", { class: "card partner" },
    html("h2", {}, name, badges.filter(Boolean).flatMap(([text, kind]) => [" ", html("span", { class: `badge ${kind}` }, text)])),
    html("dl", {}, facts.filter(Boolean).flatMap(([term, text]) => [html("dt", {}, term), html("dd", {}, text)])));
}

function price(commission, revenueShare, unit) {
  return [
    commission && `a commission of ${exact(commission)} ${unit} for each item shown`,
    revenueShare && `${share(revenueShare)} of what the item brings`,
  ].filter(Boolean).join(", and ");
}

function buying(terms, unit) {
  if (!terms.is_called) return "You show none.";
  if (terms.referral_share) return `You refer the visitor, it makes the sale, and it owes you ${share(terms.referral_share)} of that.`;
  return `You owe it ${price(terms.commission, terms.revenue_share, unit) || "nothing for showing them"}.`;
}

function selling(terms, unit) {
  const least = price(terms.min_commission, terms.min_revenue_share, unit), most = terms.max_referral_share;
  return [
    least ? `It owes you what it offers, which must be at least ${least}.` : "It owes you what it offers. You set no minimum.",
    most ? ` If it refers a visitor who buys from you, you owe it the share that it asks, at most ${share(most)} of the sale.` : "",
  ];
}
