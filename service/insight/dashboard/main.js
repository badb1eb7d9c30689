// Keeps the page fresh, asks for the key, and says what is wrong.

import { Problem, call, key, setKey } from "./api.js";
import { $, show } from "./dom.js";
import { explain, showFields } from "./explain.js";
import { counted } from "./format.js";
import { showHistory } from "./history.js";
import { refreshItems, showPeers } from "./lists.js";
import { drawMap, loadMap, showAxes } from "./map.js";
import { showReferrals } from "./referrals.js";
import { showReport } from "./report.js";

const REFRESH_MS = 2000;
// The map, the items, the report and the longer histories cost the node more, and change more slowly.
const SLOW_REFRESH_MS = 10_000;

let timer, round = 0, slowAt = -Infinity, past = null, quarter = null, status = null;

async function refresh() {
  clearTimeout(timer);
  const mine = ++round;
  try {
    if (!document.hidden || !status) await update(() => mine === round);
  } catch (error) {
    if (!(error instanceof Problem)) reportError(error);
    if (mine !== round) return;
    if (error.status === 401 || error.status === 403) return askForKey(error.status);
    $("main").classList.add("stale");
    showHealth("unreachable", `${error.message} What is shown is out of date. Trying again.`);
  }
  if (mine === round) timer = setTimeout(refresh, REFRESH_MS);
}

async function update(isCurrent) {
  const latest = await call("status"), span = $("#span").value;
  const slow = performance.now() - slowAt > SLOW_REFRESH_MS || latest.items !== status?.items;
  const mayRefer = latest.unit !== "click"; // a referral needs money
  const [history, ledger, features, report, days] = await Promise.all([
    slow || span === "live" || !past ? fromRedis(`history?span=${span}`) : past,
    fromRedis("ledger"), slow && call("features"), slow && call("report"),
    slow && mayRefer && fromRedis("history?span=quarter"),
  ]);
  if (!isCurrent()) return;
  const first = !status;
  [status, past, quarter] = [latest, history ?? past, days || quarter];
  showStatus(Boolean(history && ledger));
  if (past) showHistory(past, status);
  showPeers(status.peers, ledger?.peers);
  if (!slow) return;
  slowAt = performance.now();
  showReport(report);
  if (quarter) showReferrals(quarter);
  showFields(features.features, status.algorithm);
  showAxes(features.features);
  await Promise.all([refreshItems(), loadMap(), first && explain()]);
}

// Null while Redis is away: the rest of the page comes from the node's memory.
const fromRedis = (path) => call(path).catch((error) => (error.status === 503 ? null : Promise.reject(error)));

function showStatus(hasRedis) {
  $("#login").hidden = true;
  $("main").hidden = $("#span-label").hidden = false;
  $("main").classList.remove("stale");
  $("#forget").hidden = !key;
  document.title = `${status.node} · coopzoom`;
  show($("#name"), status.node);
  show($("#facts"), [
    status.algorithm, `${counted(status.learned, "reward")} learned`, counted(status.cells, "cell"),
    counted(status.open_events, "open event"), `lag ${status.learning_lag_s.toFixed(1)} s`,
  ].join(" · "));
  if (!hasRedis) showHealth("degraded", "Redis is away. The node shows its own items and learns nothing; the charts are out of date.");
  else if (status.degraded) showHealth("degraded", "Events cannot be stored: Redis refuses writes, or node.max_open_events is reached.");
  else showHealth("serving");
}

function showHealth(word, trouble = "") {
  show($("#health"), word);
  $("#health").className = `badge ${trouble ? "bad" : word === "serving" ? "good" : ""}`;
  show($("#trouble"), trouble);
  $("#trouble").hidden = !trouble;
}

function askForKey(refusal) {
  const problem = refusal === 403 ? "That is the app key. This page needs the admin key." : "That key is wrong.";
  show($("#key-problem"), key ? problem : "");
  setKey(null);
  showHealth("locked");
  $("main").hidden = $("#span-label").hidden = $("#forget").hidden = true;
  $("#login").hidden = false;
  $("#key").focus();
}

$("#login").addEventListener("submit", (event) => {
  event.preventDefault();
  setKey($("#key").value.trim());
  $("#key").value = "";
  refresh();
});
$("#forget").addEventListener("click", () => {
  setKey(null);
  location.reload();
});
$("#span").addEventListener("change", () => {
  past = null;
  refresh();
});
addEventListener("resize", () => {
  if (past && !$("main").hidden) showHistory(past, status);
  if (quarter && !$("main").hidden) showReferrals(quarter);
  drawMap();
});
refresh();
