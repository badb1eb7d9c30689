// The form that holds a context, and what the model thinks of it.

import { latestOnly } from "./api.js";
import { $, html, show, table } from "./dom.js";
import { choiceName, counted, percent, precise } from "./format.js";

const MOST_CHOICES = 100;
const ask = latestOnly();
let inputs = new Map();

export function showFields(features, algorithm) {
  $("#visit").hidden = algorithm !== "dcza-rank";
  const names = features.map((feature) => feature.name);
  if (JSON.stringify(names) !== JSON.stringify([...inputs.keys()])) {
    inputs = new Map(names.map((name, at) => [name, html("input", { list: `values-${at}`, autocomplete: "off" })]));
    const fields = [...inputs].flatMap(([name, input], at) =>
      [html("label", {}, name, input), html("datalist", { id: `values-${at}` })]);
    $("#context").replaceChildren(...fields);
  }
  features.forEach(({ name, kind, min, max, values }, at) => {
    inputs.get(name).placeholder = min === null || max === null ? kind : `${min} to ${max}`;
    show($(`#values-${at}`), values.map((value) => html("option", { value })));
  });
}

export const typedContext = () =>
  Object.fromEntries([...inputs].map(([name, input]) => [name, input.value.trim()]).filter(([, value]) => value));

function typedVisit() {
  const [visitor, viewing] = ["#visitor", "#viewing"].map((id) => !$("#visit").hidden && $(id).value.trim());
  return { ...(visitor && { visitor }), ...(viewing && { viewing: [viewing] }) };
}

export function explainAt(values) {
  for (const [name, value] of values) if (inputs.has(name)) inputs.get(name).value = value ?? "";
  $("#explain").scrollIntoView({ block: "nearest" });
  return explain();
}

export async function explain() {
  try {
    const answer = await ask("explain", { context: typedContext(), ...typedVisit() });
    if (!answer) return;
    show($("#explain-problem"), answer.warnings.join(" "));
    showChoices(answer.choices);
  } catch (error) {
    show($("#explain-problem"), error.message);
    show($("#choices"));
  }
}

function showChoices(choices) {
  const best = choices.sort((a, b) => b.net - a.net).slice(0, MOST_CHOICES);
  const top = Math.max(...best.map((choice) => choice.high)) || 1;
  const hasReasons = best.some((choice) => choice.reasons?.length);
  const rows = best.map((c) => [
    choiceName(c), interval(c, top), precise(c.mean), `${precise(c.low)} – ${precise(c.high)}`, precise(c.net),
    percent(c.probability), ...(hasReasons ? [(c.reasons ?? []).join(", ")] : []),
  ]);
  const rest = choices.length - best.length;
  const headings = ["<Choice", "<Expected reward", "Mean", "95% interval", "Net", "Chance", ...(hasReasons ? ["<Why"] : [])];
  show($("#choices"), table(headings, rows, "Nothing to choose from."),
    rest ? html("p", { class: "note" }, `And ${counted(rest, "choice")} with less net reward.`) : []);
}

function interval({ low, mean, high, peer }, top) {
  const at = (value) => `${(98 * value) / top}%`, background = peer ? "var(--peer)" : "var(--own)";
  return html("div", { class: "bar" },
    html("span", { class: "range", style: { left: at(low), width: at(high - low), background } }),
    html("span", { class: "mark", style: { left: at(mean), background } }));
}

$("#explain").addEventListener("submit", (event) => {
  event.preventDefault();
  explain();
});
