/** Removes from the answers to a user with grants what they would show of other users. */
import { toByteString } from "../../base/byte-string.js";
import { userOf } from "../../security/client-ids.js";
import type { Tenant } from "../../security/rights-table.js";
import type { Answer } from "../../wire/requests.js";

export function answerForTenant(answer: Answer, tenant: Tenant): Answer {
  if (answer.type === "absent" && answer.tombstone && userOf(answer.tombstone.client) !== tenant.stored.user)
    return { ...answer, tombstone: { ...answer.tombstone, client: "", sequence: 0 } };
  if (answer.type !== "status") return answer;
  const stopped = answer.status.stopped.filter(({ partition }) => tenant.allows("any", toByteString(partition)));
  const stuckTransactions = answer.status.stuckTransactions?.filter(
    ({ transaction }) => userOf(transaction) === tenant.stored.user,
  );
  // The report on the cluster file is left out, as it has the patterns of all rules.
  return { type: "status", status: { ...answer.status, stopped, stuckTransactions, awake: 0, leading: 0 } };
}
