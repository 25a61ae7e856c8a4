/**
 * The compact form of a partition's info, which messages, listings and records have from cluster version 2 on.
 *
 * It is a MessagePack list of the partition's own fields, and last its *placement*: the policy, the intent and the electors.
 * Many partitions have the same placement, so that is encoded separately. A node then decodes it once for all of them, and a
 * record can refer to it by a number.
 */
import { z } from "zod";
import { asBuffer, type ByteString } from "../base/byte-string.js";
import { decode, encode } from "../base/encoding.js";
import { MsgpackReader } from "../base/msgpack-reader.js";
import { MsgpackWriter } from "../base/msgpack-writer.js";
import { partitionIdMax, type Descriptor } from "../model/descriptor.js";
import type { NodeId } from "../model/node-id.js";
import { policySchema, sharedPolicy, type Policy } from "../model/policy.js";
import { ballotOf } from "./ballot.js";
import { electorateSchema, intentSchema, nodesOf, type Electorate, type Intent } from "./quorums.js";
import { sharedView } from "./shared-values.js";
import { firstView, partitionInfoSchema, type LeaderInfo, type PartitionInfo, type View } from "./view.js";

/** A field that is added to any of these types does not compile until the list has it too. */
type Unlisted = [
  Exclude<keyof Descriptor, "id" | "name" | "policy" | "revision" | "stamp" | "awaitsLoad">,
  Exclude<keyof View, "office" | "electorate" | "rules">,
  Exclude<keyof LeaderInfo, "ballot" | "turn" | "leader" | "boot" | "intent">,
  Exclude<keyof Intent, "groups" | "groupsNeeded" | "nodesNeeded">,
  Exclude<keyof Electorate, "generation" | "groups">,
  Exclude<keyof View["rules"], "version" | "policy">,
];
const itemCount: Unlisted extends never[] ? 15 : never = 15;

const placementsMax = 4096;

/** A placement lists only the fields in which a policy differs from this one, so these values must never change. */
const plainPolicy: Record<string, unknown> = {
  nodeFailures: 1,
  zoneFailures: 0,
  election: "leader-zone",
  placement: "follow",
  reads: "lease",
  zones: null,
  mirrors: [],
} satisfies Policy;

/** A placement's parts. Those that repeat an earlier part are null in its bytes. */
const placementSchema = z.object({
  policy: policySchema,
  intent: intentSchema,
  electors: electorateSchema.shape.groups,
  firstPolicy: policySchema,
});
type Placement = z.infer<typeof placementSchema>;

/** The last placement that was encoded with each intent, and the placements that were decoded lately, by their bytes. */
const encoded = new WeakMap<Intent, { placement: Placement; bytes: Uint8Array }>();
const decoded = new Map<ByteString, { firstPolicy: Policy; view: View }>();
const writer = new MsgpackWriter();

function isEqual(a: unknown, b: unknown): boolean {
  if (!Array.isArray(a) || !Array.isArray(b)) return a === b;
  return a.length === b.length && a.every((item, index) => isEqual(item, b[index]));
}

function differences(policy: Policy): object {
  return Object.fromEntries(Object.entries(policy).filter(([field, value]) => !isEqual(value, plainPolicy[field])));
}

function encodePlacement(placement: Placement): Uint8Array {
  const { policy, intent, electors, firstPolicy } = placement;
  const last = encoded.get(intent);
  const isKnown = last?.placement.policy === policy && last.placement.firstPolicy === firstPolicy;
  if (isKnown && isEqual(last.placement.electors, electors)) return last.bytes;
  const bytes = encode([
    differences(policy),
    intent.groups,
    intent.groupsNeeded,
    intent.nodesNeeded,
    isEqual(electors, intent.groups) ? null : electors,
    sharedPolicy(firstPolicy) === sharedPolicy(policy) ? null : differences(firstPolicy),
  ]);
  encoded.set(intent, { placement, bytes });
  return bytes;
}

function expandPlacement(compact: unknown): unknown {
  if (!Array.isArray(compact)) return undefined;
  const [policy, groups, groupsNeeded, nodesNeeded, electors, firstPolicy] = compact as unknown[];
  const whole = (fields: unknown): unknown => typeof fields === "object" && { ...plainPolicy, ...fields };
  return {
    policy: whole(policy),
    intent: { groups, groupsNeeded, nodesNeeded },
    electors: electors ?? groups,
    firstPolicy: whole(firstPolicy ?? policy),
  };
}

/** Returns the placement as a new partition's view has it, in objects that partitions share. */
function decodePlacement(bytes: Uint8Array): { firstPolicy: Policy; view: View } | undefined {
  const key = asBuffer(bytes).toString("latin1");
  const known = decoded.get(key);
  if (known) return known;
  const placement = decode(placementSchema, bytes, expandPlacement);
  if (!placement) return undefined;
  const { policy, intent, electors, firstPolicy } = placement;
  const view = sharedView(firstView(intent, { generation: 0, groups: electors }, sharedPolicy(policy)));
  const shared = { firstPolicy: sharedPolicy(firstPolicy), view };
  if (decoded.size >= placementsMax) decoded.clear();
  decoded.set(key, shared);
  return shared;
}

/** `refer` may give a number that stands for the placement. */
export function encodeCompactInfo(
  { birth, view }: PartitionInfo,
  refer?: (placement: Uint8Array) => number | undefined,
): Uint8Array {
  const { office, electorate, rules } = view;
  const { ballot, leader, boot, intent } = office;
  const placement = encodePlacement({
    policy: rules.policy,
    intent,
    electors: electorate.groups,
    firstPolicy: birth.policy,
  });
  const number = refer?.(placement) ?? null;
  const place = leader === null ? -1 : nodesOf(intent).indexOf(leader);
  writer.reset();
  writer.list(itemCount);
  writer.count(birth.id);
  writer.bytes(Buffer.from(birth.name, "latin1"));
  writer.count(birth.revision);
  writer.count(birth.stamp);
  writer.boolean(birth.awaitsLoad);
  // The leader is given by its place in the intent if it has one, and the ballot's author is null if it is the leader.
  writer.count(place < 0 ? null : place);
  writer.text(place < 0 ? leader : null);
  writer.count(boot);
  writer.count(ballot[0]);
  writer.text(leader !== null && ballot[1] === ballotOf(0, leader, boot)[1] ? null : ballot[1]);
  writer.count(ballot[2]);
  writer.count(office.turn);
  writer.count(electorate.generation);
  writer.count(rules.version);
  if (number === null) writer.bytes(placement);
  else writer.count(number);
  return Buffer.from(writer.written);
}

/** Reads what `encodeCompactInfo` wrote. `resolve` gives the bytes of a placement that has a number. */
export function readCompactInfo(
  reader: MsgpackReader,
  resolve?: (number: number) => Uint8Array | undefined,
): PartitionInfo | undefined {
  if (reader.list() !== itemCount) return undefined;
  const [id, name] = [reader.count(), asBuffer(reader.bytes()).toString("latin1")];
  const [revision, stamp, awaitsLoad] = [reader.count(), reader.count(), reader.boolean()];
  const [place, outsider, boot] = [reader.countOrNull(), reader.textOrNull(), reader.count()];
  const [round, otherAuthor, hop, turn] = [reader.count(), reader.textOrNull(), reader.count(), reader.count()];
  const [generation, version] = [reader.count(), reader.count()];
  const bytes = reader.hasFailed || id > partitionIdMax ? undefined : readPlacement(reader, resolve);
  const placement = bytes && decodePlacement(bytes);
  if (!placement) return undefined;
  const { office, electorate, rules } = placement.view;
  const leader: NodeId | null | undefined = place === null ? outsider : nodesOf(office.intent)[place];
  const author = otherAuthor ?? (typeof leader === "string" ? ballotOf(round, leader, boot)[1] : undefined);
  if (leader === undefined || author === undefined) return undefined;
  return {
    birth: { id, name, policy: placement.firstPolicy, revision, stamp, awaitsLoad },
    view: {
      office: { ballot: [round, author, hop], turn, leader, boot, intent: office.intent },
      electorate: generation === 0 ? electorate : { generation, groups: electorate.groups },
      rules: version === 0 ? rules : { version, policy: rules.policy },
    },
  };
}

function readPlacement(
  reader: MsgpackReader,
  resolve?: (number: number) => Uint8Array | undefined,
): Uint8Array | undefined {
  const { at } = reader;
  const bytes = reader.bytes();
  if (!reader.hasFailed) return bytes;
  reader.rewind(at);
  const number = reader.count();
  return reader.isComplete ? resolve?.(number) : undefined;
}

/** Decodes an info in the compact form or in the whole one. Returns undefined if it is neither. */
export function decodeInfo(
  bytes: Uint8Array,
  resolve?: (number: number) => Uint8Array | undefined,
): PartitionInfo | undefined {
  const reader = new MsgpackReader(bytes);
  const info = readCompactInfo(reader, resolve);
  return info && reader.isComplete ? info : decode(partitionInfoSchema, bytes);
}
