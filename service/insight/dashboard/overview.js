// The page Overview: whether recommending pays, by placement and over days.

import { setState } from "./address.js";
import { call } from "./api.js";
import { chooseDays } from "./days.js";
import { $, html, show, showMenu } from "./dom.js";
import { counted, duration } from "./format.js";
import { showHistory } from "./history.js";
import { recent } from "./recent.js";
import { showReport } from "./report.js";
import { showDays, showPlacements } from "./results.js";

const SPANS = ["live", "day", "quarter"];
let drawDays, drawHistory;

export async function refresh({ state: { placement = "", days, span }, status, isCurrent }) {
  const range = chooseDays($("#overview-days"), days);
  const reportOf = (name) => recent(`report?${new URLSearchParams(name ? { ...range, placement: name } : range)}`);
  $("#span").value = span = SPANS.includes(span) ? span : "live";
  showWaiting(status);

  const whole = await reportOf(""), names = whole.placements;
  if (!isCurrent()) return;
  const offered = [...new Set([...names, placement])].filter(Boolean);
  showMenu($("#placement"), [["", "All placements"], ...offered.map((name) => [name, name])], placement);
  $("#placement-label").hidden = !offered.length;
  const [report, ...each] = await Promise.all([placement, ...names].map(reportOf));
  if (!isCurrent()) return;
  showReport(report);
  showPlacements(names, each);
  (drawDays = () => showDays(report, range))();

  // Last, as it alone needs Redis.
  const history = await (span === "live" ? call : recent)(`history?span=${span}`);
  if (isCurrent()) (drawHistory = () => showHistory(history, status))();
}

export function redraw() {
  drawDays?.();
  drawHistory?.();
}

function showWaiting({ learned, open_events: open, window_s: windowS }) {
  const waiting = `${counted(open, "shown item")} ${open === 1 ? "waits for its" : "wait for their"} window to end: the time `
    + `that a visitor has to respond, up to ${duration(windowS)}. Until then, even a click may not count here.`;
  const nothing = ["No results yet. ", html("a", { href: "#/setup" }, "Set-up"), " says what has arrived, and what to send next."];
  show($("#waiting"), open ? waiting : nothing);
  $("#waiting").className = learned ? "note whole" : "card whole notice";
  $("#waiting").hidden = Boolean(learned && !open);
}

for (const [id, name] of [["#placement", "placement"], ["#overview-days", "days"], ["#span", "span"]]) {
  $(id).addEventListener("change", ({ target }) => setState({ [name]: target.value }));
}
