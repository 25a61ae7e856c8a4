/** The list of all partitions leaves out a zone's directory until its first use is recorded (rule 19). A backup must not. */
import { DPaxosError } from "../base/errors.js";
import { attempt, forEachConcurrently, type Task } from "../base/task.js";
import type { Membership } from "../cluster/membership.js";
import { Topology } from "../cluster/topology.js";
import { homeOf, withZoneDirectory } from "../cluster/zone-directories.js";
import { readClusterInfo } from "../directory/cluster-info.js";
import { listingPrefix } from "../directory/listing.js";
import { readPage, swapMembership } from "../directory/records.js";
import type { ClusterConnection } from "../rpc/rpc-client.js";

/** A zone that is down holds up the backup for this long. */
const askMsMax = 3000;

function* recordUse(connection: ClusterConnection, number: number, timeoutMs: number): Task<void> {
  for (;;) {
    const { membership } = yield* readClusterInfo(connection, timeoutMs);
    const entry = membership.directories?.[number];
    if (!entry || entry.isUsed) return;
    if (yield* swapMembership(connection.rpc, withZoneDirectory(membership, { ...entry, isUsed: true }), timeoutMs))
      return;
  }
}

/** Records the use of each directory that lists a name. Returns the zones whose directories might, but do not answer. */
export function* recordFirstUses(
  connection: ClusterConnection,
  { firstUseAlone, directories = [], zones }: Membership,
  timeoutMs: number,
): Task<string[]> {
  const unused = directories.filter(({ isUsed }) => firstUseAlone && !isUsed);
  const [askMs, topology] = [Math.min(timeoutMs, askMsMax), new Topology(zones)];
  const unreached = new Set<string>();
  yield* forEachConcurrently(unused, unused.length + 1, function* ({ number, info: { birth, view } }) {
    const page = yield* attempt(readPage(connection.rpc, listingPrefix, listingPrefix, 1, askMs, birth.name));
    if (page instanceof DPaxosError) unreached.add(homeOf(view, topology));
    else if (page.entries.length > 0) yield* recordUse(connection, number, timeoutMs);
  });
  return [...unreached].sort();
}
