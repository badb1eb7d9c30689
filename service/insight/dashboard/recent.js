// Reads that cost the node more, and change slowly. An answer is reused for a while.

import { call } from "./api.js";

const REUSE_MS = 10_000;
const answers = new Map();

export async function recent(path) {
  for (const [known, { at }] of answers) if (performance.now() - at > REUSE_MS) answers.delete(known);
  if (!answers.has(path)) answers.set(path, { answer: await call(path), at: performance.now() });
  return answers.get(path).answer;
}
