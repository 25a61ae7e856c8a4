/** How an operator's command replaces one listing, in whichever directory has it. */
import type { ByteString } from "../base/byte-string.js";
import { encode } from "../base/encoding.js";
import type { Task } from "../base/task.js";
import { directoryName } from "../cluster/genesis.js";
import { membershipKey, readMembership, type Membership } from "../cluster/membership.js";
import { barKey } from "../directory/bar.js";
import { listingKey, readListing, type Listing } from "../directory/listing.js";
import { directoryOf, readKeys, writeKeys } from "../directory/records.js";
import type { Transaction } from "../kv/commands.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import type { ClusterInfo } from "../directory/cluster-info.js";

/** A name's listing, and the membership on which a new partition of that name may be planned. */
export interface ListingRead {
  name: ByteString;
  listing: Listing | undefined;
  membership: Membership;
  directory: ByteString;
  /** These hold for as long as the listing is the same, and no later change of the members has begun (rule 16). */
  checks: Transaction["checks"];
}

export function* readForChange(
  rpc: RpcClient,
  cluster: Pick<ClusterInfo, "id" | "membership">,
  name: ByteString,
  timeoutMs: number,
): Task<ListingRead> {
  const key = listingKey(name);
  for (let { membership } = cluster; ;) {
    const directory = directoryOf(cluster.id, membership, name);
    const guardKey = directory === directoryName ? membershipKey : barKey;
    const [stored, guard] = yield* readKeys(rpc, [key, guardKey], timeoutMs, directory);
    // The membership is read after the bar, so it is never the older of the two.
    const [members] = guardKey === membershipKey ? [guard] : yield* readKeys(rpc, [membershipKey], timeoutMs);
    if (members) membership = readMembership(members);
    if (directoryOf(cluster.id, membership, name) !== directory) continue;
    const checks = [
      { key, revision: stored?.revision ?? 0 },
      { key: guardKey, revision: guard?.revision ?? 0 },
    ];
    return { name, listing: stored && readListing(stored), membership, directory, checks };
  }
}

/** Returns false if the listing or the members have changed since they were read. */
export function replaceListing(rpc: RpcClient, old: ListingRead, listing: Listing, timeoutMs: number): Task<boolean> {
  const ops = [{ op: "put" as const, key: listingKey(old.name), value: encode(listing) }];
  return writeKeys(rpc, { checks: old.checks, ops }, timeoutMs, old.directory);
}
