// The page Partners.

import { call } from "./api.js";
import { showPeers } from "./lists.js";
import { showReferrals } from "./referrals.js";

export async function refresh({ status }) {
  showPeers(status.peers, (await call("ledger")).peers);
  showReferrals(await call("history?span=quarter"));
}
