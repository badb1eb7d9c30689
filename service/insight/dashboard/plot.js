// Draws a map's tiles, cell boundaries and axes.

import { svg } from "./dom.js";
import { measure, shortened } from "./format.js";

const LEFT = 64, RIGHT = 14, TOP = 8, BOTTOM = 22;
const LABEL_WIDTH = 46, LABEL_HEIGHT = 18, CHARACTER_WIDTH = 6.5;

// Returns the picture, and a function that puts its cursor on a tile.
export function plot(map, colours, width, height) {
  const xs = stops(map.x, LEFT, Math.max(width - RIGHT, LEFT)), ys = stops(map.y, Math.max(height - BOTTOM, TOP), TOP);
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
    labels(map.x, xs, LABEL_WIDTH).map(([x, text, room]) =>
      svg("text", { x, y: height - 6, "text-anchor": "middle" }, shortened(text, Math.floor(room / CHARACTER_WIDTH)))),
    labels(map.y, ys, LABEL_HEIGHT).map(([y, text]) =>
      svg("text", { x: LEFT - 6, y: y + 4, "text-anchor": "end" }, shortened(text, 9))));
  return [picture, (at) => Object.entries(box(at)).forEach(([name, value]) => cursor.setAttribute(name, value))];
}

// Where strips meet: to scale in a declared range, else evenly.
function stops({ strips }, from, to) {
  const low = strips[0].min, high = strips.at(-1).max, scaled = low !== null && high !== null && low < high;
  const share = (strip, at) => (scaled ? (strip.max / 2 - low / 2) / (high / 2 - low / 2) : (at + 1) / strips.length);
  return [from, ...strips.map((strip, at) => from + (to - from) * share(strip, at))];
}

// As many as fit, each [position, text, room].
function labels({ strips }, stops, gap) {
  const all = typeof strips[0].at === "string"
    ? strips.map((strip, at) => [(stops[at] + stops[at + 1]) / 2, strip.at, Math.max(stops[1] - stops[0], gap)])
    : [strips[0].min, ...strips.map((strip) => strip.max)].flatMap((edge, at) =>
      edge === null ? [] : [[stops[at], measure(edge), Infinity]]);
  let last = Infinity;
  return all.filter(([position]) => {
    const fits = Math.abs(position - last) >= gap;
    if (fits) last = position;
    return fits;
  });
}
