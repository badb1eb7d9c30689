// The address holds the page and its state, as in #/overview?placement=home, so both survive a reload.

export function address() {
  const [, page, query] = location.hash.match(/^#\/([^?]*)\??(.*)/) ?? [];
  return { page, state: Object.fromEntries(new URLSearchParams(query)) };
}

// An empty value removes its name. The browser's Back button skips these changes, and goes to the page before.
export function setState(changes) {
  const { page, state } = address();
  const kept = Object.entries({ ...state, ...changes }).filter(([, value]) => (value ?? "") !== "");
  location.replace(`#/${page}${kept.length ? `?${new URLSearchParams(kept)}` : ""}`);
}
