/** Decides whether a user's grants allow a request. No refusal shows whether a partition exists. */
import { fromByteString, type ByteString } from "../../base/byte-string.js";
import { partitionLabel } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import { directoryName } from "../../cluster/genesis.js";
import { isZoneDirectoryName } from "../../cluster/zone-directories.js";
import { isDirectoryId } from "../../model/descriptor.js";
import { allowsZone, type PolicyChoices } from "../../model/policy.js";
import type { PartitionInfo } from "../../paxos/view.js";
import type { Tenant } from "../../security/rights-table.js";
import { isGrantable, isListing, needsOperator } from "../../security/roles.js";
import type { Need } from "../../wire/needs.js";
import { needsOf } from "../../wire/request-table.js";
import type { Request } from "../../wire/requests.js";

/** What the checks need to know of the partitions at this node. Nothing here loads one. */
export interface KnownPartitions {
  infoOf(id: number): PartitionInfo | undefined;
  /** The policy that the rules give a new partition of that name. */
  ruleFor(name: ByteString): PolicyChoices;
}

export interface Refusal {
  /** It is undefined if the request has an id that this node does not know, which is no fault of the user's. */
  cause: string | undefined;
  /**
   * Set if the request has the id of a partition to which the user has no right at all. It is answered as if the id were
   * unknown here. The client then asks for the name that it meant, and learns the cause.
   */
  isHidden: boolean;
}

const unknownId: Refusal = { cause: undefined, isHidden: true };

function denied(cause: string): Refusal {
  return { cause, isHidden: false };
}

export function operatorsOnly(request: Request): string {
  if (isListing(request)) return 'only an operator may list partitions, or a user that is granted "list"';
  const other = isGrantable(request) ? ', or a user that is granted "delete"' : "";
  return `only an operator may send "${request.type}" here${other}`;
}

/** Why the request is refused, or undefined if the user's grants allow it. */
export function refusalOf(request: Request, tenant: Tenant, partitions: KnownPartitions): Refusal | undefined {
  if (isListing(request) || (request.type === "locate" && request.name === directoryName)) {
    const mayList = tenant.patternsFor("list").length > 0;
    return mayList ? undefined : denied(`user "${tenant.stored.user}" has no right to list partitions; ${remedy}`);
  }
  const needs = needsOf(request);
  if (!needs || (needsOperator(request) && !isGrantable(request))) return denied(operatorsOnly(request));
  for (const need of needs) {
    const refusal = refusalOfNeed(need, tenant, partitions);
    if (refusal) return refusal;
  }
  return undefined;
}

const remedy = 'an operator can give one with "dpaxos user grant"';

function lacks({ stored }: Tenant, right: Need["right"], what: string): string {
  return `user "${stored.user}" has no right to ${right === "any" ? "use" : right} ${what}; ${remedy}`;
}

function refusalOfNeed(need: Need, tenant: Tenant, partitions: KnownPartitions): Refusal | undefined {
  const { right } = need;
  if ("prefix" in need) {
    if (tenant.allowsPrefix(right, need.prefix)) return undefined;
    return denied(lacks(tenant, right, `every partition that starts with ${quote(fromByteString(need.prefix))}`));
  }
  const name = "name" in need ? need.name : partitions.infoOf(need.id)?.birth.name;
  if ("id" in need && isDirectoryId(need.id)) return denied("only an operator may use the directory");
  if (name === undefined) return unknownId;
  if (name === directoryName || isZoneDirectoryName(name)) return denied("only an operator may use the directory");
  if (!tenant.allows(right, name)) {
    const cause = lacks(tenant, right, partitionLabel(fromByteString(name)));
    return { cause, isHidden: "id" in need && !tenant.allows("any", name) };
  }
  // A deletion has an id. An erasure has only a name, and leaves a partition that is in use as it is.
  const info = right === "delete" && "id" in need ? partitions.infoOf(need.id) : undefined;
  return info && residencyRefusal(info, partitions.ruleFor(name));
}

/** A partition that is deleted and written again gets its policy from the rules, which must not allow it more zones. */
function residencyRefusal({ view }: PartitionInfo, { zones }: PolicyChoices): Refusal | undefined {
  const { policy } = view.rules;
  if (policy.zones === null || zones?.every((zone) => allowsZone(policy, zone))) return undefined;
  return denied(
    `only an operator may delete it, as its policy keeps it in ${policy.zones.join(", ")} and no rule would keep a new one there; an operator can add one with "dpaxos policy set"`,
  );
}
