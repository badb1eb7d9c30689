// Draws a map's tiles, cell boundaries and axes.

import { svg } from "./dom.js";
import { measure, shortened } from "./format.js";

const LEAST_LEFT = 64, RIGHT = 14, TOP = 8, BOTTOM = 22;
const LABEL_WIDTH = 52, LABEL_HEIGHT = 18, CHARACTER_WIDTH = 6.5;

// Returns the picture, and a function that puts its cursor on a tile.
export function plot(map, colours, width, height) {
  const longest = Math.max(...map.y.strips.map(({ at }) => (typeof at === "string" ? at.length : 0)));
  const margin = Math.max(LEAST_LEFT, Math.min(longest * CHARACTER_WIDTH + 8, width / 3));
  const xs = stops(map.x, margin, Math.max(width - RIGHT, margin), 1.4 * LABEL_WIDTH);
  const ys = stops(map.y, Math.max(height - BOTTOM, TOP), TOP, 2 * LABEL_HEIGHT);
  const columns = map.x.strips.length;
  const box = (at) => {
    const column = at % columns, row = Math.floor(at / columns);
    return { x: xs[column], y: ys[row + 1], width: xs[column + 1] - xs[column], height: ys[row] - ys[row + 1] };
  };
  const tiles = map.tiles.map((tile, at) => svg("rect", {
    ...box(at), "data-tile": at, class: tile.clear ? "" : "unclear", style: { fill: colours[tile.best] ?? "var(--tie)" },
  }));
  const edges = map.tiles.map(({ cell }, at) => {
    const { x, y, width, height } = box(at);
    const left = at % columns && map.tiles[at - 1].cell !== cell, above = (map.tiles[at + columns]?.cell ?? cell) !== cell;
    return (left ? `M${x} ${y}v${height}` : "") + (above ? `M${x} ${y}h${width}` : "");
  });
  const cursor = svg("rect", { class: "cursor" });
  const picture = svg("svg", { width, height, "aria-hidden": true }, tiles,
    svg("path", { class: "edges", d: edges.join(""), "stroke-width": tiles.length > 1024 ? 0.4 : 0.8 }), cursor,
    labels(map.x, xs, LABEL_WIDTH, Math.max(xs[1] - xs[0], LABEL_WIDTH)).map(([x, text, kind = ""]) =>
      svg("text", { x, y: height - 6, "text-anchor": "middle", class: kind }, text)),
    labels(map.y, ys, LABEL_HEIGHT, margin - 6).map(([y, text, kind = ""]) =>
      svg("text", { x: margin - 6, y: y + 4, "text-anchor": "end", class: kind }, text)));
  return [picture, (at) => Object.entries(box(at)).forEach(([name, value]) => cursor.setAttribute(name, value))];
}

// The strip for a missing value comes last.
const present = ({ strips }) => strips.filter((strip) => strip.at !== null);

// Where strips meet: to scale in a declared range, else evenly. The last `spare` pixels are for a missing value.
function stops(axis, from, to, spare) {
  const strips = present(axis);
  if (!strips.length) return [from, to];
  const hasMissing = strips.length < axis.strips.length, length = (to - from) * (hasMissing ? Math.max(1 - spare / Math.abs(to - from), 0.5) : 1);
  const low = strips[0].min, high = strips.at(-1).max, scaled = low !== null && high !== null && low < high;
  const share = (strip, at) => (scaled ? (strip.max / 2 - low / 2) / (high / 2 - low / 2) : (at + 1) / strips.length);
  return [from, ...strips.map((strip, at) => from + length * share(strip, at)), ...(hasMissing ? [to] : [])];
}

// As many as fit, each [position, text, class].
function labels(axis, stops, gap, room) {
  const strips = present(axis), middle = (at) => (stops[at] + stops[at + 1]) / 2;
  const all = typeof strips[0]?.at === "string"
    ? apart(strips.map((strip) => strip.at), Math.floor(room / CHARACTER_WIDTH)).map((text, at) => [middle(at), text])
    : [strips[0]?.min ?? null, ...strips.map((strip) => strip.max)].flatMap((edge, at) =>
      edge === null ? [] : [[stops[at], measure(edge)]]);
  let last = Infinity;
  const fitting = all.filter(([position]) => {
    const fits = Math.abs(position - last) >= gap - 0.5;
    if (fits) last = position;
    return fits;
  });
  const hasMissing = axis.feature !== null && strips.length < axis.strips.length;
  return hasMissing ? [...fitting, [middle(strips.length), "missing", "missing"]] : fitting;
}

// Cuts texts to `most` characters, in the first way that keeps them all different.
function apart(texts, most) {
  const head = Math.floor((most - 1) / 3);
  const shared = (text) => Math.max(0, ...texts.map((other) => text.split("").findIndex((each, at) => each !== other[at])));
  const ways = [
    (text) => shortened(text, most),
    (text) => shortened(shared(text) > head ? `${text.slice(0, head)}…${text.slice(shared(text))}` : text, most),
    (text) => `${text.slice(0, head)}…${text.slice(head + 1 - most)}`,
  ];
  const tries = ways.map((cut) => texts.map((text) => (text.length > most ? cut(text) : text)));
  return tries.find((cuts) => new Set(cuts).size === texts.length) ?? texts.map((text, at) => shortened(`${at + 1} ${text}`, most));
}
