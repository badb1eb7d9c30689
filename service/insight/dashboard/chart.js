// Lines or stacked bars over time. A series is {name, colour, values}, with NaN where nothing is known.
// `ends` labels the first and the last period, where they do not run up to now.

import { $, legendEntry, show, svg } from "./dom.js";
import { sum } from "./format.js";

const LEFT = 40, TOP = 6, BOTTOM = 18;
const DAY_S = 86_400;
const DOT = "a1.5 1.5 0 1 0 -3 0a1.5 1.5 0 1 0 3 0"; // for a point between two gaps

export function chart(card, { series, history, format, tick, ends, stacked = false }) {
  const box = $(".chart", card), width = box.clientWidth, height = box.clientHeight;
  const { periods } = history, step = Math.max(width - LEFT, 0) / periods.length;
  const heights = stacked ? periods.map((_, at) => sum(series.map((s) => s.values[at]))) : series.flatMap((s) => s.values);
  const known = heights.filter(Number.isFinite);
  const [low, high] = range(known);
  const x = (at) => LEFT + at * step;
  const y = (value) => TOP + ((high - value) / (high - low)) * (height - TOP - BOTTOM);

  const grid = [low, low && high ? 0 : (low + high) / 2, high].flatMap((value) => [
    svg("line", { class: "grid", x1: LEFT, x2: width, y1: y(value), y2: y(value) }),
    svg("text", { x: LEFT - 5, y: y(value) + 4, "text-anchor": "end" }, tick(value)),
  ]);
  const minutes = (history.step_s * periods.length) / 60;
  const [first, last] = ends ?? [ago(minutes), "now"];
  const times = [
    svg("text", { x: LEFT, y: height - 3 }, first),
    svg("text", { x: width, y: height - 3, "text-anchor": "end" }, last),
  ];
  const when = (start) => (history.step_s < DAY_S ? start.toLocaleTimeString() : `${start.toISOString().slice(0, 10)} UTC`);
  const hovers = periods.map((period, at) => {
    const lines = series.map((s) => `${s.name}: ${format(s.values[at])}`);
    const title = svg("title", {}, [when(new Date(period.start_s * 1000)), ...lines].join("\n"));
    return svg("rect", { class: "period", x: x(at), y: 0, width: step, height: height - BOTTOM }, title);
  });
  const marks = stacked ? bars(series, x, y, step) : series.map((s) => curve(s, x, y));
  const label = `${($("h3", card) ?? $("h2", card)).textContent} over time`;
  show(box, svg("svg", { width, height, role: "img", "aria-label": label }, grid, times, marks, hovers));
  if ($(".legend", card)) show($(".legend", card), series.map((s) => legendEntry(s.name, s.colour)));
}

const ago = (minutes) =>
  (minutes > 1440 ? `${minutes / 1440} days ago` : minutes > 60 ? `${minutes / 60} h ago` : `${minutes} min ago`);

// Each side of 0 that is used gets room for its label.
function range(values) {
  const below = -Math.min(0, ...values), above = Math.max(0, ...values);
  const reach = (side, other) => side && roundUp(Math.max(side, roundUp(other) / 5));
  return [-reach(below, above), reach(above, below) || (below ? 0 : 1)];
}

function roundUp(value) {
  if (!(value > 0)) return 0;
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 4, 6, 8].find((digit) => digit * power >= value) ?? 10);
}

function curve({ values, colour }, x, y) {
  const known = (at) => Number.isFinite(values[at]);
  const steps = values.map((value, at) => {
    if (!known(at)) return "";
    const point = `${x(at + 0.5)} ${y(value)}`;
    return known(at - 1) ? `L${point}` : `M${point}${known(at + 1) ? "" : DOT}`;
  });
  return svg("path", { class: "curve", d: steps.join(""), style: { stroke: colour } });
}

function bars(series, x, y, step) {
  const tops = [];
  return series.map(({ values, colour }) => {
    const steps = values.map((value, at) => {
      const base = tops[at] ?? 0;
      tops[at] = base + value;
      return value ? `M${x(at)} ${y(base)}V${y(tops[at])}h${step * 0.85}V${y(base)}z` : "";
    });
    return svg("path", { d: steps.join(""), style: { fill: colour } });
  });
}
