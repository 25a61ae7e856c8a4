/**
 * The zones' directories, which list the partitions with generated names (rule 19). The membership has an entry for each, from
 * which any node can load it. So one that is never used has no leader and no copy.
 */
import { z } from "zod";
import type { ByteString } from "../base/byte-string.js";
import { countSchema } from "../base/encoding.js";
import { firstZoneDirectoryId, idsPerZoneDirectory, partitionIdMax } from "../model/descriptor.js";
import { completePolicy, type Policy } from "../model/policy.js";
import { nodesOf } from "../paxos/quorums.js";
import { firstView, partitionInfoSchema, type PartitionInfo, type View } from "../paxos/view.js";
import { Placement } from "./placement.js";
import { Topology, type Zones } from "./topology.js";

export const zoneDirectorySchema = z.object({
  /** What generated names point to. It stays the same when the directory moves or is rebuilt. */
  number: countSchema,
  /** Its descriptor, and where it was after the last change of the members. */
  info: partitionInfoSchema,
  /** Set once it lists a name. Until then, the list of all partitions does not depend on it. It is never unset. */
  isUsed: z.boolean(),
  /** The partition that is being filled to take its place, after its nodes were abandoned. */
  successor: partitionInfoSchema.optional(),
});
export type ZoneDirectory = z.infer<typeof zoneDirectorySchema>;

/** The part of the membership that this file needs. */
interface Members {
  zones: Zones;
  directories?: ZoneDirectory[] | undefined;
}

/** UTF-8 never has this byte, so no user's partition can have such a name. */
const namePrefix = "\xffdirectory ";

export function isZoneDirectoryName(name: ByteString): boolean {
  return name.startsWith(namePrefix);
}

/** The partitions that are a zone's directory, or are about to become one. */
export function zoneDirectoryInfos({ directories = [] }: Members): PartitionInfo[] {
  return directories.flatMap(({ info, successor }) => (successor ? [info, successor] : [info]));
}

/** The zone that a directory is in. */
export function homeOf({ office }: View, topology: Topology): string {
  return topology.zonesOf(nodesOf(office.intent))[0] ?? "";
}

/**
 * The zone in which the partition must stay, if its directory is not known to be in use. Until then a change of the members in
 * other zones does not look for it.
 */
export function confinementOf(id: number, { directories }: Members, topology: Topology): string | undefined {
  if (id <= firstZoneDirectoryId) return undefined;
  const isOwn = ({ birth }: PartitionInfo): boolean => id > birth.id && id < birth.id + idsPerZoneDirectory;
  const entry = directories?.find(({ info }) => isOwn(info));
  return entry && !entry.isUsed ? homeOf(entry.info.view, topology) : undefined;
}

/** How messages name a zone's directory. */
export function zoneDirectoryLabel({ info }: ZoneDirectory, topology: Topology): string {
  return `the directory of zone "${homeOf(info.view, topology)}"`;
}

/** `zone` if it has nodes that stay. If not, the nearest zone that does, and that has three if any has. */
function hostFor(zone: string, topology: Topology): string {
  const hasNodes = (count: number) => (other: string) => topology.nodesIn(other).length >= count;
  const zones = topology.zonesByDistance(zone);
  return hasNodes(1)(zone) ? zone : (zones.find(hasNodes(3)) ?? zones.find(hasNodes(1)) ?? zone);
}

/** The policy of a directory that is in `zone`. It commits within its zone, and has a mirror in the nearest other. */
export function zoneDirectoryPolicy(zone: string, topology: Topology): Policy {
  const host = hostFor(zone, topology);
  const others = topology.zonesByDistance(host).filter((other) => other !== host && topology.sizes.get(other) !== 0);
  return completePolicy({ placement: "manual", mirrors: others.slice(0, 1) }, topology.sizes, host);
}

/**
 * Plans an empty directory in `zone`, or near it. Its ids are above those of all earlier ones, since of two partitions of one
 * name, the one with the lower id counts as deleted. Returns undefined if no ids are left.
 */
export function planZoneDirectory(members: Members, zone: string): PartitionInfo | undefined {
  const next = zoneDirectoryInfos(members).map(({ birth }) => birth.id + idsPerZoneDirectory);
  const id = Math.max(firstZoneDirectoryId, ...next);
  if (id + idsPerZoneDirectory > partitionIdMax) return undefined;
  const topology = new Topology(members.zones);
  const [name, host, policy] = [`${namePrefix}${id}`, hostFor(zone, topology), zoneDirectoryPolicy(zone, topology)];
  const placement = new Placement(topology, name, policy, () => true);
  const intent = placement.intentNear(host, []);
  const electorate = { generation: 0, groups: placement.electorateNear(host, nodesOf(intent)) };
  // A listing's revision becomes its partition's id, so the revisions start at the directory's own.
  return {
    birth: { id, name, policy, revision: id, stamp: 0, awaitsLoad: false },
    view: firstView(intent, electorate, policy),
  };
}

/** Gives a directory to each zone that has nodes and lacks one. Only for a cluster of version 2 or later. */
export function withZoneDirectories<Given extends Members>(members: Given): Given {
  const topology = new Topology(members.zones);
  const directories = [...(members.directories ?? [])];
  const homes = new Set(directories.map(({ info }) => homeOf(info.view, topology)));
  for (const zone of topology.zones.filter((each) => !homes.has(each) && topology.sizes.get(each) !== 0)) {
    const info = planZoneDirectory({ ...members, directories }, zone);
    if (info) directories.push({ number: directories.length, info, isUsed: false });
  }
  return { ...members, directories };
}

/** The members with `entry` in place of the one that has its number. */
export function withZoneDirectory<Given extends Members>(members: Given, entry: ZoneDirectory): Given {
  return { ...members, directories: members.directories?.with(entry.number, entry) };
}
