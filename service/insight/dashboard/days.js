// The spans of UTC days that a page can show.

import { showMenu } from "./dom.js";

export const DAY_MS = 86_400_000;
export const dayOf = (ms) => new Date(ms).toISOString().slice(0, 10);

const last = (days) => ({ from: dayOf(Date.now() - (days - 1) * DAY_MS) });
const month = (ahead) => dayOf(Date.UTC(new Date().getUTCFullYear(), new Date().getUTCMonth() + ahead));
const SPANS = new Map([
  ["", ["All time", () => ({})]],
  ["1", ["Today", () => last(1)]],
  ["7", ["The last 7 days", () => last(7)]],
  ["30", ["The last 30 days", () => last(30)]],
  ["this-month", ["This month", () => ({ from: month(0) })]],
  ["last-month", ["Last month", () => ({ from: month(-1), to: month(0) })]],
]);

// Shows the choice in its menu, and returns {from, to} as the routes take them: `to` is left out.
export function chooseDays(select, name) {
  const chosen = SPANS.has(name) ? name : "";
  showMenu(select, [...SPANS].map(([value, [text]]) => [value, text]), chosen);
  return SPANS.get(chosen)[1]();
}
