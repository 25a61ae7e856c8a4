/** What one node can give towards rebuilding a zone's directory whose nodes were abandoned (rule 19). */
import { prefixEnd, type ByteString } from "../../base/byte-string.js";
import { directoryNumberIn } from "../../cluster/generated-names.js";
import { encodeListing, listingKey, listingPrefix, nameInKey } from "../../directory/listing.js";
import type { Page } from "../../kv/commands.js";
import { firstZoneDirectoryId } from "../../model/descriptor.js";
import { isFault } from "../../partition/faults.js";
import type { Catalog } from "../../partition/stores/catalog.js";
import { unavailable } from "../../wire/call.js";
import type { Answer, RequestOf } from "../../wire/requests.js";
import type { KnownCluster } from "../known-cluster.js";
import type { PartitionTable } from "../partitions/table.js";

/** How many of its names, and how many listings of its copy, a node goes through for one request. */
const namesMax = 1000;

interface Sources {
  table: Pick<PartitionTable, "load" | "loaded" | "idOf" | "infoOf">;
  catalog: Pick<Catalog, "namesFrom">;
}

/** A page of this node's copy of the directory. A copy that is damaged gives nothing. */
function pageOfCopy({ table }: Sources, id: number, start: ByteString): Page | "replaying" | undefined {
  const replica = table.load(id);
  if (replica === "replaying") return replica;
  const range = { start: listingKey(start), end: prefixEnd(listingPrefix), limit: namesMax, reverse: false };
  try {
    const page = typeof replica === "string" ? undefined : replica.paxos.log.machine?.list(range);
    return page?.type === "page" ? page : undefined;
  } catch (error) {
    if (isFault(error)) return undefined;
    throw error;
  }
}

/** Answers with the listings in this node's copy of the directory, and one for each of its partitions that the node knows. */
export function heldListings(
  cluster: KnownCluster,
  sources: Sources,
  { directory: number, version, start }: RequestOf<"heldListings">,
): Answer {
  const { table, catalog } = sources;
  const directory = cluster.membership.directories?.[number];
  if (!directory || cluster.membership.version < version)
    return unavailable(`${cluster.name} has not heard of the latest change of the members`);
  const copy = pageOfCopy(sources, directory.info.birth.id, start);
  if (copy === "replaying") return unavailable(`${cluster.name} is applying the directory's log after a restart`);
  const stored = catalog.namesFrom(start, namesMax);
  const lastOfCopy = copy?.more ? copy.entries.at(-1)?.key : undefined;
  const [last] = [lastOfCopy && nameInKey(lastOfCopy), stored[namesMax - 1]]
    .filter((name) => name !== undefined)
    .sort();
  // A partition that has just been created may have no record yet.
  const names = new Set(stored);
  for (const [id, { context }] of table.loaded) if (id > firstZoneDirectoryId) names.add(context.descriptor.name);
  const listings = (copy?.entries ?? []).map(({ key, value, revision }) => ({ name: nameInKey(key), value, revision }));
  for (const name of names) {
    const isWanted = name >= start && name <= (last ?? name) && directoryNumberIn(cluster.genesis.id, name) === number;
    const info = isWanted ? table.infoOf(table.idOf(name) ?? 0) : undefined;
    if (info?.birth.name !== name) continue;
    listings.push({
      name,
      value: encodeListing({ type: "live", ...info }, cluster.clusterVersion),
      revision: info.birth.id,
    });
  }
  return { type: "heldListings", listings, last: last ?? null };
}
