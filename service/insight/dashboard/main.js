// The console's shell: opens the page that the address names, keeps it fresh, asks for the key, and says what is wrong.
//
// A page has its markup in index.html, under #page-NAME, and a module that exports:
//   refresh({ state, status, isCurrent })  Loads and shows the page. It is called only while the page is in view: when
//       it opens, when its state changes, and every REFRESH_MS. `state` is the address's query, which setState() in
//       address.js changes. `status` is the answer of /v1/status. isCurrent() turns false once a newer call has begun.
//       What it throws goes to the banner, or brings the key prompt.
//   REFRESH_MS  Optional; as often as the status otherwise.
//   redraw()    Optional; called when the window's size changes.

import { address } from "./address.js";
import { Problem, call, key, setKey } from "./api.js";
import { $, show } from "./dom.js";
import { counted } from "./format.js";
import * as items from "./items.js";
import * as overview from "./overview.js";
import * as partners from "./partners.js";
import * as preview from "./preview.js";
import * as setup from "./setup.js";

const PAGES = new Map(Object.entries({ overview, items, preview, partners, setup }));
const STATUS_MS = 2000;

let timer, round = 0, dueAt = 0, status = null;

async function poll() {
  clearTimeout(timer);
  const mine = ++round, isCurrent = () => mine === round;
  try {
    if (!document.hidden || !status) await update(isCurrent);
  } catch (error) {
    if (!(error instanceof Problem)) reportError(error);
    if (!isCurrent()) return;
    if (error.status === 401 || error.status === 403) return askForKey(error.status);
    showFailure(error);
  }
  if (isCurrent()) timer = setTimeout(poll, STATUS_MS);
}

async function update(isCurrent) {
  const latest = await call("status");
  if (!isCurrent()) return;
  status = latest;
  if (!PAGES.has(address().page)) history.replaceState(null, "", setup.isNew(status) ? "#/setup" : "#/overview");
  showNode();
  showPage();
  const { page, state } = address(), module = PAGES.get(page);
  if (performance.now() >= dueAt) {
    await module.refresh({ state, status, isCurrent });
    if (!isCurrent()) return;
    dueAt = performance.now() + (module.REFRESH_MS ?? 0);
  }
  $("main").classList.remove("stale");
  if (status.degraded) showHealth("degraded", "Visits cannot be stored, so nothing is learned: Redis is away or refuses writes, or node.max_open_events is reached.");
  else showHealth("serving");
}

function showNode() {
  $("#login").hidden = true;
  $("main").hidden = $("nav").hidden = false;
  $("#forget").hidden = !key;
  show($("#name"), status.node);
  show($("#facts"), [
    `coopzoom ${status.version}`, status.algorithm, `${counted(status.learned, "reward")} learned`,
    `${counted(status.open_events, "shown item")} waiting for a result`, `learning is ${status.learning_lag_s.toFixed(1)} s behind`,
  ].join(" · "));
}

// A page's link keeps the state that the page was left in.
function showPage() {
  const { page } = address();
  for (const name of PAGES.keys()) {
    const link = $(`#to-${name}`);
    $(`#page-${name}`).hidden = name !== page;
    link.setAttribute("aria-current", name === page ? "page" : "false");
    if (name !== page) continue;
    link.hash = location.hash;
    document.title = `${link.textContent} · ${status.node} · coopzoom`;
  }
}

function showFailure({ status: code, message }) {
  dueAt = 0;
  $("main").classList.add("stale");
  if (code === 0) showHealth("unreachable", `${message} What is shown is out of date. Trying again.`);
  else if (code === 503) showHealth("degraded", "Redis is away. The node shows its own items and learns nothing; this page is out of date.");
  else showHealth("serving", `This page is out of date: ${message}`);
}

function showHealth(word, trouble = "") {
  show($("#health"), word);
  $("#health").className = `badge ${word === "serving" ? "good" : trouble ? "bad" : ""}`;
  show($("#trouble"), trouble);
  $("#trouble").hidden = !trouble;
}

function askForKey(refusal) {
  const problem = refusal === 403 ? "That is the app key. This page needs the admin key." : "That key is wrong.";
  show($("#key-problem"), key ? problem : "");
  setKey(null);
  showHealth("locked");
  [status, dueAt] = [null, 0];
  $("main").hidden = $("nav").hidden = $("#forget").hidden = true;
  $("#login").hidden = false;
  $("#key").focus();
}

$("#login").addEventListener("submit", (event) => {
  event.preventDefault();
  setKey($("#key").value.trim());
  $("#key").value = "";
  poll();
});
$("#forget").addEventListener("click", () => {
  setKey(null);
  location.reload();
});
addEventListener("hashchange", () => {
  dueAt = 0;
  if (status && PAGES.has(address().page)) showPage();
  poll();
});
addEventListener("resize", () => status && PAGES.get(address().page)?.redraw?.());
poll();
