/**
 * The compact form of a partition's info, which messages, listings and records have from cluster version 2 on.
 *
 * It is a list of the partition's own fields, and last its *placement*: the policy, the intent and the electors. Many
 * partitions have the same placement, so that is encoded separately. A node then decodes it once for all of them, and a
 * record can refer to it by a number.
 */
import { z } from "zod";
import { asBuffer, type ByteString } from "../base/byte-string.js";
import { bytesSchema, countSchema, decode, encode } from "../base/encoding.js";
import { descriptorSchema } from "../model/descriptor.js";
import type { NodeId } from "../model/node-id.js";
import { policySchema, sharedPolicy, type Policy } from "../model/policy.js";
import { ballotOf } from "./ballot.js";
import { electorateSchema, intentSchema, nodesOf, type Intent } from "./quorums.js";
import { sharedView } from "./shared-values.js";
import { firstView, partitionInfoSchema, type PartitionInfo, type View } from "./view.js";

const placementsMax = 4096;

/** A placement lists only the fields in which a policy differs from this one, so these values must never change. */
const plainPolicy: Policy = {
  nodeFailures: 1,
  zoneFailures: 0,
  election: "leader-zone",
  placement: "follow",
  reads: "lease",
  zones: null,
  mirrors: [],
};

export const compactInfoSchema = z.tuple([
  // The descriptor: id, name, revision, stamp and `awaitsLoad`.
  descriptorSchema.shape.id,
  z.string(),
  countSchema,
  countSchema,
  z.boolean(),
  // The ballot's round, author and hop. The author is null if it is the leader's start.
  countSchema,
  z.string().nullable(),
  countSchema,
  // The turn, the leader or its place in the intent, and its boot.
  countSchema,
  z.union([countSchema, z.string(), z.null()]),
  countSchema,
  // The electorate's generation, and the policy's version.
  countSchema,
  countSchema,
  z.union([bytesSchema, countSchema]),
]);
type CompactInfo = z.infer<typeof compactInfoSchema>;

/** A placement's parts. Those that repeat an earlier part are null in its bytes. */
interface Placement {
  policy: Policy;
  intent: Intent;
  electors: NodeId[][];
  firstPolicy: Policy;
}
const placementSchema = z.object({
  policy: policySchema,
  intent: intentSchema,
  electors: electorateSchema.shape.groups,
  firstPolicy: policySchema,
});

/** The last placement that was encoded with each intent, and the placements that were decoded lately, by their bytes. */
const encoded = new WeakMap<Intent, Placement & { bytes: Uint8Array }>();
const decoded = new Map<ByteString, { firstPolicy: Policy; view: View }>();

const isEqual = (a: unknown, b: unknown): boolean => a === b || JSON.stringify(a) === JSON.stringify(b);

function differences(policy: Policy): object {
  const plain: Record<string, unknown> = plainPolicy;
  return Object.fromEntries(Object.entries(policy).filter(([field, value]) => !isEqual(value, plain[field])));
}

function encodePlacement(placement: Placement): Uint8Array {
  const { policy, intent, electors, firstPolicy } = placement;
  const last = encoded.get(intent);
  if (last?.policy === policy && last.electors === electors && last.firstPolicy === firstPolicy) return last.bytes;
  const { groups, groupsNeeded, nodesNeeded, ...unencoded } = intent;
  unencoded satisfies Record<string, never>;
  const bytes = encode([
    differences(policy),
    groups,
    groupsNeeded,
    nodesNeeded,
    isEqual(electors, groups) ? null : electors,
    isEqual(firstPolicy, policy) ? null : differences(firstPolicy),
  ]);
  encoded.set(intent, { ...placement, bytes });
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

/** `refer` may give a number in place of the placement's bytes. */
export function compactInfo(
  { birth, view }: PartitionInfo,
  refer: (placement: Uint8Array) => Uint8Array | number = (placement) => placement,
): CompactInfo {
  // A field that is added to any of these does not compile until it has its place in the list.
  const { id, name, policy: firstPolicy, revision, stamp, awaitsLoad, ...ofBirth } = birth;
  const { office, electorate, rules, ...ofView } = view;
  const { ballot, turn, leader, boot, intent, ...ofOffice } = office;
  const { generation, groups: electors, ...ofElectorate } = electorate;
  const { version, policy, ...ofRules } = rules;
  [ofBirth, ofView, ofOffice, ofElectorate, ofRules] satisfies Record<string, never>[];
  const [round, author, hop] = ballot;
  const place = leader === null ? -1 : nodesOf(intent).indexOf(leader);
  return [
    ...([id, name, revision, stamp, awaitsLoad] as const),
    ...([round, leader !== null && author === ballotOf(round, leader, boot)[1] ? null : author, hop] as const),
    ...([turn, place < 0 ? leader : place, boot, generation, version] as const),
    refer(encodePlacement({ policy, intent, electors, firstPolicy })),
  ];
}

/** `resolve` gives the bytes of a placement that has a number. Returns undefined if the parts do not fit together. */
export function expandInfo(
  compact: CompactInfo,
  resolve: (number: number) => Uint8Array | undefined = () => undefined,
): PartitionInfo | undefined {
  const [id, name, revision, stamp, awaitsLoad, round, author, hop, turn, place, boot, generation, version, where] =
    compact;
  const bytes = typeof where === "number" ? resolve(where) : where;
  const placement = bytes && decodePlacement(bytes);
  if (!placement) return undefined;
  const {
    office: { intent },
    electorate,
    rules,
  } = placement.view;
  const leader = typeof place === "number" ? nodesOf(intent)[place] : place;
  const wholeAuthor = author ?? (typeof leader === "string" ? ballotOf(round, leader, boot)[1] : undefined);
  if (leader === undefined || wholeAuthor === undefined) return undefined;
  return {
    birth: { id, name, policy: placement.firstPolicy, revision, stamp, awaitsLoad },
    view: {
      office: { ballot: [round, wholeAuthor, hop], turn, leader, boot, intent },
      electorate: generation === 0 ? electorate : { generation, groups: electorate.groups },
      rules: version === 0 ? rules : { version, policy: rules.policy },
    },
  };
}

/** Either form of an info, as it is decoded. */
export const anyInfoSchema = z.union([compactInfoSchema, partitionInfoSchema]);

/** Decodes the info that a message carries, in either form. */
export function decodeInfo(bytes: Uint8Array): PartitionInfo | undefined {
  const info = decode(anyInfoSchema, bytes);
  return Array.isArray(info) ? expandInfo(info) : info;
}
