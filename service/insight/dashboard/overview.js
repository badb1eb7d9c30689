// The page Overview.

import { call } from "./api.js";
import { showHistory } from "./history.js";
import { showReport } from "./report.js";

export async function refresh({ status }) {
  showReport(await call("report"));
  showHistory(await call("history"), status);
}
