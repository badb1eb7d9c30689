// The page Items.

export { refreshItems as refresh } from "./lists.js";

export const REFRESH_MS = 10_000;
