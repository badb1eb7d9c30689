// The page Set-up: what has arrived so far, and the next call to make.

import { call, key } from "./api.js";
import { $, html, show } from "./dom.js";
import { count, duration, sum } from "./format.js";

export const REFRESH_MS = 3000;
const EVENT_ID = `set-up-${Date.now().toString(36)}`;

export const isNew = (status) => !status.learned && !status.open_events;

export async function refresh({ status, isCurrent }) {
  const [history, { items }] = await Promise.all([call("history?span=quarter"), call("items?limit=1")]);
  if (!isCurrent()) return;
  const all = steps(status, history, items[0]?.id), next = all.find((step) => !step.isDone);
  show($("#steps"), all.map((step) => stepCard(step, step === next)));
  show($("#next h2"), next ? `Next: ${next.action}` : "Everything has arrived");
  show($("#next-why"), next?.why ?? ["The node learns from here on. ", html("a", { href: "#/overview" }, "Overview"), " says whether it pays."]);
  const text = next ? next.calls.map(curl).join("\n") : "";
  if (text !== $("#command").textContent) show($("#copied"));
  show($("#command"), text);
  $("#next-call").hidden = !next;
  $("#key-note").hidden = !key;
}

function steps(status, { requests, feedback, sources }, item) {
  const ranks = status.algorithm === "dcza-rank";
  const accepted = sum(Object.values(sources).map((totals) => totals.accepted));
  const request = { ...(ranks && { visitor: "visitor-1" }), context: {} };
  return [
    {
      name: "Items", count: status.items, isDone: status.items > 0 || Object.values(status.peers).some((peer) => peer.state === "up"),
      meaning: "The products that the node may show.", action: "add an item",
      why: "This adds one. To send a whole product feed, run: coopzoom items CONFIG FEED",
      calls: [["items", { items: [{ id: "first-item", payload: { title: "My first item" } }] }]],
    },
    {
      name: "Interactions", count: status.interactions, isDone: !ranks || status.interactions > 0,
      meaning: ranks ? "What visitors viewed, put in a basket or bought." : `Views and purchases, which ${status.algorithm} does not learn from.`,
      action: "report what a visitor did", why: "The node learns from these which items go together. Send one for each view, basket and purchase.",
      calls: [["interactions", { interactions: [{ visitor: "visitor-2", item, kind: "view" }] }]],
    },
    {
      name: "Requests", count: requests, isDone: requests > 0,
      meaning: "Times that your shop asked what to show, in the last 90 days.", action: "ask what to show",
      why: "Your shop makes this call wherever it recommends. Put what it knows of the visit in the context.",
      calls: [["recommend", request]],
    },
    {
      name: "Feedback", count: feedback, isDone: feedback > 0 || accepted > 0,
      meaning: "Reports of what a recommendation brought, in the last 90 days.", action: "report a click or a sale",
      why: `Feedback names the request's event_id, and must come within its window, of up to ${duration(status.window_s)}. `
        + "These two calls make a request and report a reward for it, which counts like any other.",
      calls: [["recommend", { event_id: EVENT_ID, ...request }], ["feedback", { event_id: EVENT_ID, reward: 1 }]],
    },
  ];
}

function stepCard({ name, count: arrived, isDone, meaning }, isNext) {
  const [word, tone] = isNext ? ["next", "next"] : arrived ? ["arrived", "good"] : [isDone ? "not needed" : "none yet", ""];
  return html("section", { class: "card" }, html("h2", {}, name, " ", html("span", { class: `badge ${tone}` }, word)),
    html("p", { class: "figure" }, count(arrived)), html("p", { class: "note" }, meaning));
}

// An item's id comes from a feed, and must stay text in a shell too.
const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
const plainJson = (body) => JSON.stringify(body).replace(/[^ -~]/g, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);

const curl = ([path, body]) => [
  `curl -sS ${quoted(new URL(`v1/${path}`, location.origin + location.pathname).href)}`,
  ...(key ? ['-H "Authorization: Bearer $ADMIN_KEY"'] : []),
  `-H 'Content-Type: application/json' -d ${quoted(plainJson(body))}`,
].join(" \\\n  ");

// The clipboard is open only to pages from localhost or over https.
$("#copy").addEventListener("click", async () => {
  try {
    await navigator.clipboard.writeText($("#command").textContent);
    show($("#copied"), "Copied.");
  } catch {
    getSelection().selectAllChildren($("#command"));
    show($("#copied"), "Selected. Copy it with Ctrl+C or ⌘C.");
  }
});
