// What was shown and what it brought, day by day and for each placement.

import { chart } from "./chart.js";
import { DAY_MS, dayOf } from "./days.js";
import { $, html, show, wideTable } from "./dom.js";
import { amount, brief, count, counted, percent, ratio, sum, wholePercent } from "./format.js";
import { gainInBrief } from "./report.js";

const FEWEST_DAYS = 7;
const NOTHING = { shown: 0, accepted: 0, reward: 0, net: 0 };
const HEADINGS = ["Shown", "Accepted", "Reward", "Net reward"];

const acceptance = (day) => ratio(day.accepted, day.shown);
const cells = (day, rate = acceptance(day)) => [count(day.shown), percent(rate), amount(day.reward), amount(day.net)];

// The sums also hold what the node no longer keeps by day. Acceptance is known only by day.
function totals({ own, peers, days }) {
  const booked = [own, ...Object.values(peers).map((peer) => peer.booked)];
  const [shown, reward, net] = ["items", "reward", "net"].map((name) => sum(booked.map((each) => each[name])));
  const [dated, accepted] = ["shown", "accepted"].map((name) => sum(days.map((day) => day[name])));
  return { shown, reward, net, rate: ratio(accepted, dated), undated: shown - dated };
}

export function showDays(report, range) {
  const { days, unit } = report, all = totals(report), filled = everyDay(days, range);
  const history = { step_s: DAY_MS / 1000, periods: filled.map(({ day }) => ({ start_s: Date.parse(day) / 1000 })) };
  const card = (id, figure, name, read, plot) => {
    show($(`#${id} .figure`), figure);
    const series = [{ name, colour: "var(--own)", values: filled.map(read) }];
    chart($(`#${id}`), { history, series, ends: [filled[0].day, filled.at(-1).day], tick: brief, stacked: true, ...plot });
  };
  card("days-shown", count(all.shown), "shown", (day) => day.shown, { format: count });
  card("days-accepted", percent(all.rate), "accepted", acceptance, { format: percent, tick: wholePercent, stacked: false });
  card("days-net", [amount(all.net), " ", html("span", { class: "note" }, unit === "click" ? "clicks" : unit)],
    "net reward", (day) => day.net, { format: amount });
  $("#undated").hidden = all.undated <= 0;
  show($("#undated"), `The charts and the share accepted leave out ${counted(all.undated, "item")} that the node does not keep by day.`);
  show($("#daily summary"), `Day by day, as a table (${counted(days.length, "day")})`);
  show($("#days"), wideTable(["<Day (UTC)", ...HEADINGS], days.map((day) => [day.day, ...cells(day)]).reverse(), "Nothing in these days."));
}

// A day on which nothing happened still takes its place in a chart.
function everyDay(days, { from, to }) {
  const known = new Map(days.map((day) => [day.day, day])), times = days.map(({ day }) => Date.parse(day));
  const last = to ? Date.parse(to) - DAY_MS : Math.max(Date.parse(dayOf(Date.now())), ...times);
  const first = from ? Date.parse(from) : Math.min(last - (FEWEST_DAYS - 1) * DAY_MS, ...times);
  return Array.from({ length: (last - first) / DAY_MS + 1 }, (_, at) => dayOf(first + at * DAY_MS))
    .map((day) => known.get(day) ?? { day, ...NOTHING });
}

export function showPlacements(names, reports) {
  const rows = reports.map(totals).map((all, at) => [names[at], ...cells(all, all.rate), gainInBrief(reports[at].gain)]);
  $("#by-placement").hidden = !rows.length;
  show($("#placements"), wideTable(["<Placement", ...HEADINGS, "Gain"], rows, ""));
}
