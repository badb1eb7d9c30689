// The best choice along two features: its controls, its legend, and the details of a tile. The address holds `x`, `y`
// and `strips`.

import { setState } from "./address.js";
import { call } from "./api.js";
import { $, html, legendEntry, show } from "./dom.js";
import { choiceTitle } from "./explain.js";
import { counted, measure, precise } from "./format.js";
import { plot } from "./plot.js";
import { askAt } from "./visit.js";

// Own items are cool and peers warm, as in the charts.
const PALETTES = {
  item: ["#2f6fde", "#17a589", "#8a63d8", "#46bde6", "#6cab2f", "#3f4b9e", "#0f7480", "#b3a1f2"],
  peer: ["#e8801a", "#d9435f", "#e2b714", "#9c5a2b", "#ee8fc0", "#a32a7a"],
};
const MOST_IN_LEGEND = 16;
// An axis with no feature, in the address.
const NONE = " ";
// A map costs the node far more than a page does, so the same one is asked for less often.
const REFRESH_MS = 10_000;

const [across, up, strips, area] = ["#map-x", "#map-y", "#map-strips", "#plot"].map((id) => $(id));
const given = { item: new Map(), peer: new Map() };
let last = null, map = null, cursor = null, moveCursor;

function showAxes(features, state) {
  const all = features.map((feature) => feature.name);
  // Starts on a number and a category, where there are both: a category left missing tends to hide the pattern.
  const firsts = ["number", "category"].flatMap((kind) => features.find((f) => f.kind === kind)?.name ?? []);
  const named = [state.x, state.y].map((name) => (name === NONE || all.includes(name) ? name : null));
  const unused = [...new Set([...firsts, ...all])].filter((name) => !named.includes(name));
  [across, up].forEach((select, at) => {
    show(select, [...all, NONE].map((value) => html("option", { value }, value === NONE ? "(none)" : value)));
    select.value = named[at] ?? unused.shift() ?? NONE;
  });
  strips.value = state.strips ?? "";
  if (!strips.value) strips.value = $("[selected]", strips).value;
}

export async function loadMap(features, context, state, isCurrent) {
  showAxes(features, state);
  const [x, y] = [across, up].map(({ value }) => (value === NONE ? null : value));
  const others = Object.entries(context).filter(([name]) => name !== x && name !== y);
  const body = { x, y, context: Object.fromEntries(others), strips: Number(strips.value), missing: true, skip_down: true };
  if (last?.body === JSON.stringify(body) && performance.now() - last.at < REFRESH_MS) return drawMap();
  try {
    const answer = await call("map", body);
    if (!isCurrent()) return;
    if (answer.tiles.length !== map?.tiles.length) cursor = null;
    [map, last] = [answer, { body: JSON.stringify(body), at: performance.now() }];
    drawMap();
    show($("#map-note"), note(others));
  } catch (error) {
    if (error.status !== 422) throw error;
    if (!isCurrent()) return;
    map = last = null;
    for (const part of [area, $("#map .legend"), $("#tile")]) show(part);
    show($("#map-note"), html("span", { class: "problem" }, error.message));
  }
}

export function drawMap() {
  if (!map) return;
  const colours = map.choices.map(colourOf);
  let picture;
  [picture, moveCursor] = plot(map, colours, area.clientWidth, area.clientHeight);
  area.replaceChildren(picture);
  const entries = map.choices.map((choice, at) => legendEntry(choiceTitle(choice, map.titles), colours[at]));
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
    "The best first item for a new visitor, before a placement's rules. Lines part the groups that the node tells apart, ",
    "and faded means a close call. ",
    fixed ? `With ${fixed}, from the form above. ` : "",
    unset > 0 ? "Other features count as missing; set them in the form above. " : "",
    ...omitted.map((axis) => `Not shown: ${counted(axis.omitted, "value")} of ${axis.feature}. `),
    ...map.warnings.map((warning) => html("span", { class: "problem" }, `${warning} `)),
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
  if (at === null) return show($("#tile"), "Point at a tile for its best choice, or click it for the page.");
  moveCursor(at);
  const tile = map.tiles[at], best = map.choices[tile.best];
  const own = best?.peer && tile.own_net !== null ? `, against ${precise(tile.own_net)} for the best own item` : "";
  show($("#tile"), `${stripsAt(at).map(where).join(", ") || "Everyone"}: `,
    html("strong", {}, best ? choiceTitle(best, map.titles) : "no best choice yet"),
    best ? `, net ${precise(tile.net)}${own}${tile.clear ? "." : "; a close call."}` : ".");
}

// On a narrow screen the answer is above the map.
function showTile() {
  askAt(stripsAt(cursor).map(([feature, strip]) => [feature, strip.at]));
  const heading = $("#answer h2"), { top } = heading.getBoundingClientRect();
  if (top >= 0 && top < innerHeight / 2) return;
  heading.scrollIntoView();
  if ($("#map").offsetTop !== $("#answer").offsetTop) heading.focus({ preventScroll: true });
}

for (const [select, other] of [[across, up], [up, across]]) {
  select.addEventListener("change", () => {
    if (other.value === select.value) other.value = NONE;
    setState({ x: across.value, y: up.value });
  });
}
strips.addEventListener("change", () => setState({ strips: strips.value }));
for (const type of ["pointermove", "click"]) {
  area.addEventListener(type, ({ target }) => {
    if (!target.dataset.tile) return;
    point(Number(target.dataset.tile));
    if (type === "click") showTile();
  });
}
area.addEventListener("keydown", (event) => {
  if (!map) return;
  const columns = map.x.strips.length;
  const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: columns, ArrowDown: -columns }[event.key];
  if (event.key === "Enter" && cursor !== null) showTile();
  if (!step) return;
  event.preventDefault();
  point(cursor === null ? 0 : map.tiles[cursor + step] ? cursor + step : cursor);
});
