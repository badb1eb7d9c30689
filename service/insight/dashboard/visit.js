// The form that says who asks for a page. The address holds it: `placement`, `count`, `visitor`, `viewing`, and
// `is.NAME` for each feature.

import { setState } from "./address.js";
import { $, html, show } from "./dom.js";

const DEFAULT_COUNT = 6;
const fixed = ["placement", "count", "visitor", "viewing"].map((name) => [name, $(`#visit-${name}`)]);
let inputs = new Map(fixed), names = [], placements = [], built = null, filled = {};

// Where the config declares placements, the learner has them as a feature.
const isPlacement = (name) => name === "placement" && placements.length > 0;
const keyOf = (name) => (isPlacement(name) ? name : `is.${name}`);

export function showForm({ features, placements: declared = [] }, state) {
  [names, placements] = [features.map((feature) => feature.name), declared];
  const typed = features.filter(({ name }) => !isPlacement(name));
  if (built !== JSON.stringify([names, placements])) build(typed);
  typed.forEach(({ name, kind, min, max, values }, at) => {
    inputs.get(keyOf(name)).placeholder = kind === "number" && min !== null && max !== null ? `${min} to ${max}` : "";
    show($(`#values-${at}`), values.map((value) => html("option", { value })));
  });
  // Only what changed in the address, so that a refresh does not undo typing.
  for (const [key, input] of inputs) if (state[key] !== filled[key]) input.value = state[key] ?? "";
  filled = state;
}

function build(typed) {
  [built, filled, inputs] = [JSON.stringify([names, placements]), {}, new Map(fixed)];
  $("#context").replaceChildren(...typed.flatMap(({ name }, at) => {
    inputs.set(keyOf(name), html("input", { list: `values-${at}`, autocomplete: "off" }));
    return [html("label", {}, name, inputs.get(keyOf(name))), html("datalist", { id: `values-${at}` })];
  }));
  const select = inputs.get("placement");
  select.replaceChildren(...["", ...placements].map((value) => html("option", { value }, value || "(none)")));
  select.parentElement.hidden = !placements.length;
}

// `context` has the placement, as Explain and the map take it. `request` is a body for /v1/preview.
export function asked(state) {
  const given = names.map((name) => [name, state[keyOf(name)]]).filter(([, value]) => value);
  const visit = { ...(state.visitor && { visitor: state.visitor }), ...(state.viewing && { viewing: [state.viewing] }) };
  const request = {
    ...visit, context: Object.fromEntries(given.filter(([name]) => !isPlacement(name))),
    count: Number(state.count ?? DEFAULT_COUNT), ...(state.placement && { placement: state.placement }),
  };
  return { context: Object.fromEntries(given), visit, request };
}

export const askAt = (values) => setState(Object.fromEntries(values.map(([name, value]) => [keyOf(name), value])));

function submit(event) {
  event.preventDefault();
  const edited = [...inputs].filter(([key, input]) => input === event.target || input.value.trim() !== (filled[key] ?? ""));
  const changes = Object.fromEntries(edited.map(([key, input]) => [key, input.value.trim()]));
  filled = { ...filled, ...Object.fromEntries(Object.entries(changes).map(([key, value]) => [key, value || undefined])) };
  setState(changes);
}

$("#visit-count").placeholder = DEFAULT_COUNT;
for (const type of ["submit", "change"]) $("#visit").addEventListener(type, submit);
