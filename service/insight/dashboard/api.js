// Calls the node. Paths are relative, so the page also works behind a proxy's prefix.

const STORED_AS = "coopzoom-admin-key";
const TIMEOUT_MS = 10_000;

// `status` is 0 where the node gave no answer.
export class Problem extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

// A browser may forbid storage; the key then lasts until the page is reloaded.
function stored(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

export let key = stored((storage) => storage.getItem(STORED_AS));

export function setKey(value) {
  key = value;
  stored((storage) => (value ? storage.setItem(STORED_AS, value) : storage.removeItem(STORED_AS)));
}

export const call = (path, body, timeoutMs = TIMEOUT_MS, method = body ? "POST" : "GET") =>
  send(path, { method, body: body ? JSON.stringify(body) : null }, timeoutMs, (response) => response.json());

export const fetchFile = (path, timeoutMs) => send(path, {}, timeoutMs, (response) => response.blob());

async function send(path, request, timeoutMs, read) {
  // A header holds bytes, and the node compares UTF-8.
  const headers = key ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(key))}` } : {};
  let response, answer;
  try {
    response = await fetch(`v1/${path}`, { ...request, headers, signal: AbortSignal.timeout(timeoutMs) });
    answer = await (response.ok ? read(response) : response.json());
  } catch {
    throw new Problem(0, "The node does not answer.");
  }
  if (!response.ok) throw new Problem(response.status, answer.detail ?? `HTTP ${response.status}`);
  return answer;
}

// Calls whose answer is null once a later one has been made, so that a slow answer never replaces a newer one.
export function latestOnly(timeoutMs) {
  let made = 0;
  return async (path, body) => {
    const number = ++made;
    const answer = await call(path, body, timeoutMs).catch((error) => {
      if (number === made) throw error;
    });
    return number === made ? answer : null;
  };
}
