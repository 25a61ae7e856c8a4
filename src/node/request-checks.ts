/** Checks a request against the fixed limits on names, keys and transactions, before a node takes it. */

import { directoryName } from "../cluster/genesis.js";
import { restorePieceProblem, nameProblem, rangeProblem, transactionProblem } from "../kv/limits.js";
import { isZoneDirectoryName } from "../cluster/zone-directories.js";
import type { Problem } from "../model/problem.js";
import { zoneOrNodeProblem, zoneListsProblem } from "../model/policy-limits.js";
import type { RequestType } from "../wire/request-table.js";
import type { AdminOperation, RequestOf } from "../wire/requests.js";
import { guardProblem, reservationProblem, stepProblem } from "./range-checks.js";
import { deviceTokenProblem, userTokenProblem } from "../wire/token-requests.js";
import { isBadState } from "../kv/queues/message-rows.js";

type Checks = { [Type in RequestType]: ((request: RequestOf<Type>) => Problem | undefined) | null };

/** Null where the schema is all that there is to check. */
const checks: Checks = {
  write: transactionProblem,
  read: (request) => transactionProblem(request) ?? guardProblem(request.guard),
  list: ({ range, guard }) => rangeProblem(range) ?? guardProblem(guard),
  twoPhase: stepProblem,
  reserve: reservationProblem,
  watch: rangeProblem,
  load: (piece) => restorePieceProblem(piece) ?? messagesProblem(piece),
  order: ({ order }) => operationProblem(order),
  locate: ({ name, create }) =>
    (name === directoryName || isZoneDirectoryName(name) ? undefined : nameProblem(name)) ??
    (create ? zoneListsProblem(create) : undefined),
  elect: ({ name }) => nameProblem(name),
  erase: ({ name }) => nameProblem(name),
  awaitName: ({ name }) => nameProblem(name),
  deviceToken: deviceTokenProblem,
  userToken: userTokenProblem,
  heldListings: ({ start }) => rangeProblem({ start, end: "" }),
  renew: null,
  takeFeed: null,
  listFeeds: null,
  awaitDue: null,
  declineDue: null,
  listTopic: null,
  destroy: null,
  export: null,
  conform: null,
  describe: null,
  verify: null,
  exportCopy: null,
  exportMany: null,
  checkCopies: null,
  fence: null,
  inspect: null,
  forsake: null,
  ping: null,
  hello: null,
  status: null,
  top: null,
  init: null,
  raiseFormat: null,
  compact: null,
};

export function problemWith<Type extends RequestType>(request: RequestOf<Type>): Problem | undefined {
  const type: Type = request.type;
  return checks[type]?.(request);
}

function messagesProblem({ entries }: RequestOf<"load">): Problem | undefined {
  if (!entries.some(([key, value]) => isBadState(key, value))) return undefined;
  return { code: "INVALID_ARGUMENT", message: "a message in the backup is ill-formed" };
}

function operationProblem(operation: AdminOperation): Problem | undefined {
  if ("zone" in operation) return zoneOrNodeProblem("zone", operation.zone);
  if ("node" in operation) return zoneOrNodeProblem("node", operation.node);
  return "choices" in operation ? zoneListsProblem(operation.choices) : undefined;
}
