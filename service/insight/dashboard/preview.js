// The page Preview.

import { call } from "./api.js";
import { explain, showFields } from "./explain.js";
import { loadMap, showAxes } from "./map.js";

export { drawMap as redraw } from "./map.js";

export const REFRESH_MS = 10_000;

export async function refresh({ status }) {
  const { features } = await call("features");
  showFields(features, status.algorithm);
  showAxes(features);
  await Promise.all([loadMap(), explain()]);
}
