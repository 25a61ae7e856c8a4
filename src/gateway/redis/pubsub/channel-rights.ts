import { fromByteString, toByteString, type ByteString } from "../../../base/byte-string.js";
import { partitionLabel } from "../../../base/errors.js";
import { placeOf } from "../../../kv/redis/key-names.js";
import type { RightsTable } from "../../../security/rights-table.js";
import type { Principal } from "../../principal.js";

/** Why the caller may not use the channel, if it may not. A channel needs the rights that a key of its name needs. */
export function channelProblem(
  rights: RightsTable,
  { role, user, token }: Principal,
  right: "read" | "write",
  channel: ByteString,
): string | undefined {
  const [tenant, scope] = [role === "operator" ? undefined : rights.tenantNamed(user), token?.scope];
  if (!tenant?.hasGrants && !scope) return undefined;
  const { partition, name } = placeOf(channel);
  if (tenant?.hasGrants && !tenant.allows(right, partition))
    return `user "${user}" has no right to ${right} the channels of ${partitionLabel(fromByteString(partition))}`;
  if (!scope) return undefined;
  if (partition !== toByteString(scope.partition)) return `the token is only for ${partitionLabel(scope.partition)}`;
  if (right === "write" && scope.access === "read") return "the token allows only reading";
  return name.startsWith(toByteString(scope.keyPrefix ?? "")) ? undefined : "the channel is outside the token's prefix";
}
