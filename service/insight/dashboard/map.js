// The partition over two features: its controls, its legend, and the details of a tile.

import { latestOnly } from "./api.js";
import { $, html, legendEntry, show } from "./dom.js";
import { explainAt, typedContext } from "./explain.js";
import { choiceName, counted, measure, precise } from "./format.js";
import { plot } from "./plot.js";

// Own items are cool and peers warm, as in the charts.
const PALETTES = {
  item: ["#2f6fde", "#17a589", "#8a63d8", "#46bde6", "#6cab2f", "#3f4b9e", "#0f7480", "#b3a1f2"],
  peer: ["#e8801a", "#d9435f", "#e2b714", "#9c5a2b", "#ee8fc0", "#a32a7a"],
};
const MOST_IN_LEGEND = 16;

const ask = latestOnly();
const [across, up, strips, area] = ["#map-x", "#map-y", "#map-strips", "#plot"].map((id) => $(id));
const given = { item: new Map(), peer: new Map() };
let names = null, map = null, cursor = null, moveCursor;

export function showAxes(features) {
  const all = features.map((feature) => feature.name);
  if (names === JSON.stringify(all)) return;
  names = JSON.stringify(all);
  // Starts on a number and a category, where there are both: a category left missing tends to hide the pattern.
  const firsts = ["number", "category"].flatMap((kind) => features.find((f) => f.kind === kind)?.name ?? []);
  const chosen = [...new Set([...firsts, ...all])];
  [across, up].forEach((select, at) => {
    select.replaceChildren(...[...all, ""].map((value) => html("option", { value }, value || "(none)")));
    select.value = chosen[at] ?? "";
  });
}

export async function loadMap() {
  const [x, y] = [across.value || null, up.value || null];
  const others = Object.entries(typedContext()).filter(([name]) => name !== x && name !== y);
  try {
    const answer = await ask("map", { x, y, context: Object.fromEntries(others), strips: Number(strips.value) });
    if (!answer) return;
    if (answer.tiles.length !== map?.tiles.length) cursor = null;
    map = answer;
    drawMap();
    show($("#map-note"), note(others));
  } catch (error) {
    show($("#map-note"), html("span", { class: "problem" }, `The map is out of date. ${error.message}`));
  }
}

export function drawMap() {
  if (!map) return;
  const colours = map.choices.map(colourOf);
  let picture;
  [picture, moveCursor] = plot(map, colours, area.clientWidth, area.clientHeight);
  area.replaceChildren(picture);
  const entries = map.choices.map((choice, at) => legendEntry(choiceName(choice), colours[at]));
  const rest = entries.splice(MOST_IN_LEGEND).length;
  if (map.tiles.some((tile) => tile.best === null)) entries.push(legendEntry("no best choice yet", "var(--tie)"));
  show($("#map .legend"), entries, rest ? html("li", {}, `and ${rest} more`) : []);
  point(cursor);
}

// A choice keeps its colour for as long as the page is open.
function colourOf(choice) {
  const [[kind, name]] = Object.entries(choice), seen = given[kind];
  if (!seen.has(name)) seen.set(name, PALETTES[kind][seen.size % PALETTES[kind].length]);
  return seen.get(name);
}

function note(others) {
  const omitted = [map.x, map.y].filter((axis) => axis.omitted);
  const unset = across.length - 1 - stripsAt(0).length - others.length;
  const fixed = others.map(([name, value]) => `${name} = ${value}`).join(", ");
  return [
    "Lines are cell boundaries; faded means a close call. ",
    fixed ? `With ${fixed}, from the form below. ` : "",
    unset > 0 ? "Other features count as missing; set them in the form below. " : "",
    ...omitted.map((axis) => `Not shown: ${counted(axis.omitted, "value")} of ${axis.feature}. `),
  ];
}

function stripsAt(at) {
  const columns = map.x.strips.length;
  return [[map.x.feature, map.x.strips[at % columns]], [map.y.feature, map.y.strips[Math.floor(at / columns)]]]
    .filter(([feature]) => feature !== null);
}

function where([feature, { at, min, max }]) {
  if (min !== null && max !== null) return `${feature} ${measure(min)} to ${measure(max)}`;
  if (min !== null) return `${feature} above ${measure(min)}`;
  return max !== null ? `${feature} up to ${measure(max)}` : `${feature} ${at ?? "missing"}`;
}

function point(at) {
  cursor = at;
  if (at === null) return show($("#tile"), "Point at a tile for its best choice, or click it for all of them.");
  moveCursor(at);
  const tile = map.tiles[at], best = map.choices[tile.best];
  const own = best?.peer && tile.own_net !== null ? `, against ${precise(tile.own_net)} for the best own item` : "";
  show($("#tile"), `${stripsAt(at).map(where).join(", ") || "Everyone"}: `,
    html("strong", {}, best ? choiceName(best) : "no best choice yet"),
    best ? `, net ${precise(tile.net)}${own}${tile.clear ? "." : "; a close call."}` : ".");
}

const explainTile = () => explainAt(stripsAt(cursor).map(([feature, strip]) => [feature, strip.at]));

for (const [select, other] of [[across, up], [up, across]]) {
  select.addEventListener("change", () => {
    if (other.value === select.value) other.value = "";
    loadMap();
  });
}
strips.addEventListener("change", loadMap);
$("#context").addEventListener("change", loadMap);
for (const type of ["pointermove", "click"]) {
  area.addEventListener(type, ({ target }) => {
    if (!target.dataset.tile) return;
    point(Number(target.dataset.tile));
    if (type === "click") explainTile();
  });
}
area.addEventListener("keydown", (event) => {
  if (!map) return;
  const columns = map.x.strips.length;
  const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: columns, ArrowDown: -columns }[event.key];
  if (event.key === "Enter" && cursor !== null) explainTile();
  if (!step) return;
  event.preventDefault();
  point(cursor === null ? 0 : map.tiles[cursor + step] ? cursor + step : cursor);
});
