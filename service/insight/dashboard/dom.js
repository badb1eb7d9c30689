// Builds elements. Strings only ever become text nodes, so users' text stays text.

export const $ = (selector, root = document) => root.querySelector(selector);

function fill(element, { style = {}, ...attributes }, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  Object.assign(element.style, style);
  element.append(...children.flat());
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Leaves what has not changed alone, so that a selection survives and a screen reader repeats nothing.
export function show(parent, ...children) {
  const next = fill(parent.cloneNode(false), {}, children);
  if (!next.isEqualNode(parent)) parent.replaceChildren(...next.childNodes);
}

// A heading that starts with "<" is that of a column of text.
export function table(headings, rows, ifEmpty) {
  if (!rows.length) return html("p", { class: "note" }, ifEmpty);
  const cell = (tag) => (content, at) => html(tag, headings[at].startsWith("<") ? { class: "text" } : {}, content);
  const head = html("tr", {}, headings.map((heading) => heading.replace("<", "")).map(cell("th")));
  const body = rows.map((row) => html("tr", {}, row.map(cell("td"))));
  return html("table", {}, html("thead", {}, head), html("tbody", {}, body));
}

export const legendEntry = (name, colour) => html("li", {}, html("i", { style: { background: colour } }), name);

// A table whose rows become blocks on a phone, where each figure stands under its own heading.
export function wideTable(headings, rows, ifEmpty) {
  const built = table(headings, rows, ifEmpty);
  for (const cell of built.querySelectorAll("td")) cell.dataset.heading = headings[cell.cellIndex].replace("<", "");
  built.classList.toggle("wide", rows.length > 0);
  return built;
}

// Sets a menu's options, given as [value, text], and its choice.
export function showMenu(select, options, chosen) {
  show(select, options.map(([value, text]) => html("option", { value }, text)));
  select.value = chosen;
}
