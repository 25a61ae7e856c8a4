/** Describes a privileged request for the audit log. No line has a key or a value of a user's partition. */
import { fromByteString } from "../../base/byte-string.js";
import { decode } from "../../base/encoding.js";
import { isDirectoryId } from "../../model/descriptor.js";
import { membershipKey, membershipSchema, type Membership } from "../../cluster/membership.js";
import { changedUsers } from "../../cluster/user-changes.js";
import { listingPrefix, nameInKey } from "../../directory/listing.js";
import { upgradeKey } from "../../directory/upgrade-record.js";
import type { Operation } from "../../kv/commands.js";
import { isGatewayClient, userOf } from "../../security/client-ids.js";
import { withAnswerHook, type Call } from "../../wire/call.js";
import type { RequestType } from "../../wire/request-table.js";
import type { Answer, Request } from "../../wire/requests.js";
import type { AuditLog } from "./audit-log.js";
import type { KnownPartitions } from "./grant-checks.js";

/** A command sends these for many partitions, or again and again. Each client gets one line for each type. */
const bulkTypes = new Set<RequestType>([
  "read",
  "list",
  "export",
  "exportCopy",
  "inspect",
  "heldListings",
  "exportMany",
  "checkCopies",
  "fence",
  "load",
  "conform",
]);
const shownNamesMax = 20;

/** Who has sent a call, and through which front door. */
export function callerOf({ client }: Call): { user: string; via: "nats" | "gateway" } {
  return { user: userOf(client) ?? "(operator)", via: isGatewayClient(client) ? "gateway" : "nats" };
}

/** Undefined if the request had no effect, and the client will send it again. */
function outcomeOf(answer: Answer): string | undefined {
  if (answer.type === "elsewhere" || answer.type === "unavailable") return answer.doubtful ? "unknown" : undefined;
  if (["overloaded", "badStamp", "behind", "gone"].includes(answer.type)) return undefined;
  if (answer.type === "refused" || answer.type === "failed" || answer.type === "abandoned") return "failed";
  if (answer.type === "txn" && !answer.ok) return "conflict";
  return answer.type === "pending" ? "started" : "done";
}

/** What a write to the directory changes: fields of the membership, users, the hold on upgrades, or listings. */
function directoryChanges(operations: Operation[], own: Membership | undefined): object {
  const puts = operations.filter((operation) => operation.op === "put");
  const value = puts.find(({ key }) => key === membershipKey)?.value;
  const given = value && decode(membershipSchema, value);
  if (given) {
    const fields = membershipSchema.keyof().options.filter((field) => field !== "version");
    const changes = fields.filter(
      (field) => given[field] !== undefined && JSON.stringify(given[field]) !== JSON.stringify(own?.[field]),
    );
    const users = changes.includes("users") ? changedUsers(own?.users, given.users) : [];
    return { changes, users: users.slice(0, shownNamesMax).map(({ after }) => after.user) };
  }
  if (puts.some(({ key }) => key === upgradeKey)) return { changes: ["upgrade"] };
  const listings = puts.filter(({ key }) => key.startsWith(listingPrefix)).slice(0, shownNamesMax);
  return { changes: ["listings"], partitions: listings.map(({ key }) => fromByteString(nameInKey(key))) };
}

function detailsOf(request: Request, partitions: KnownPartitions, own: Membership | undefined): object {
  if (request.type === "write" && isDirectoryId(request.partition)) return directoryChanges(request.ops, own);
  if (request.type === "userToken") return { for: request.user, ttlMs: request.ttlMs };
  if (bulkTypes.has(request.type)) return {};
  const id = "partition" in request ? request.partition : undefined;
  const name = "name" in request ? request.name : id === undefined ? undefined : partitions.infoOf(id)?.birth.name;
  return {
    partition: name === undefined ? undefined : fromByteString(name.slice(0, 256)),
    partitionId: id,
    order: request.type === "order" ? request.order : undefined,
    policy: request.type === "locate" ? request.create : undefined,
  };
}

/** Returns a call that writes a line when it is answered. The details are taken now, as the request may change them. */
export function withAudit(call: Call, audit: AuditLog, partitions: KnownPartitions, own: Membership | undefined): Call {
  const { client, request } = call;
  // Most commands first ask a node who it is.
  if (request.type === "init" && request.genesis === null) return call;
  const details = detailsOf(request, partitions, own);
  const serial = "ticket" in request ? request.ticket : "sequence" in request ? request.sequence : undefined;
  // Each token is an action of its own, and its request has nothing that tells a retry from another.
  const attempt = request.type === "userToken" ? call.arrivedAtMs : bulkTypes.has(request.type) ? undefined : serial;
  return withAnswerHook(call, (answer) => {
    const outcome = outcomeOf(answer);
    const fields = { ...callerOf(call), client, request: request.type, ...details, outcome };
    if (outcome !== undefined) audit.action(JSON.stringify([fields, attempt]), fields);
    return answer;
  });
}
