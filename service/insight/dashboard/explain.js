// What the model expects of each choice, and why an item is a candidate.

import { $, html, show, table } from "./dom.js";
import { counted, percent, precise } from "./format.js";

const MOST_CHOICES = 100;
const REASONS = {
  "best seller": "It is a best seller.",
  "taken before": "This visitor has viewed or bought it before.",
  "taken together": "Others took it together with what this visitor has looked at.",
  alike: "It is like what this visitor has looked at.",
  trending: "It is popular now.",
  "accepted lately": "Visitors took it lately when it was recommended.",
  new: "It is new.",
  random: "It was drawn from the catalogue at random.",
  "in the catalogue": "",
};

export const reasonsInWords = (reasons = []) => reasons.map((reason) => REASONS[reason] ?? `${reason}.`).join(" ").trim();

export const choiceTitle = ({ item, peer }, titles = {}) =>
  (peer ? `${peer} (partner)` : Object.hasOwn(titles, item) ? titles[item] : item);

// With no `choices` the request was refused. The warnings in `said` are already on the page.
export function showChoices({ choices, titles, warnings }, said) {
  show($("#explain-problem"), warnings.filter((warning) => !said.includes(warning)).map((warning) => html("p", {}, warning)));
  if (!choices) return show($("#choices"));
  const best = choices.sort((a, b) => b.net - a.net).slice(0, MOST_CHOICES);
  const top = Math.max(...best.map((choice) => choice.high)) || 1;
  const rows = best.map((c) => [
    [choiceTitle(c, titles), html("p", { class: "note" }, reasonsInWords(c.reasons))],
    [interval(c, top), html("span", { class: "note" }, `${precise(c.low)} – ${precise(c.high)}`)],
    precise(c.mean), precise(c.net), percent(c.probability),
  ]);
  const rest = choices.length - best.length;
  const headings = ["<Choice", "<Likely range", "Expected", "Net", "Chance"];
  show($("#choices"), table(headings, rows, "Nothing to choose from."),
    rest ? html("p", { class: "note" }, `And ${counted(rest, "choice")} with less net reward.`) : []);
}

function interval({ low, mean, high, peer }, top) {
  const at = (value) => `${(98 * value) / top}%`, background = peer ? "var(--peer)" : "var(--own)";
  return html("div", { class: "bar" },
    html("span", { class: "range", style: { left: at(low), width: at(high - low), background } }),
    html("span", { class: "mark", style: { left: at(mean), background } }));
}
