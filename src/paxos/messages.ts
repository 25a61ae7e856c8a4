/**
 * The messages between the nodes of one partition. A `serial` pairs an answer with its question. The names of types and
 * fields are part of the wire format, so where one is not the usual word, a comment gives that word.
 */
import { z } from "zod";
import { bytesSchema, countSchema } from "../base/encoding.js";
import { ballotSchema as ballot } from "./ballot.js";
import { electorateSchema as electorate, intentSchema as intent } from "./quorums.js";

const serial = countSchema;
const slot = countSchema;
const values = z.array(bytesSchema);

/** Names a stretch of one node's support for another (`node-leases.ts`). Epochs are only ever compared for equality. */
export const epochSchema = z.int().min(1);

/** The value of a slot that changes nothing. */
export const noOp = new Uint8Array(0);

export function bytesOf(values: Uint8Array[]): number {
  return values.reduce((sum, { length }) => sum + length, 0);
}

function message<const Type extends string, Shape extends z.ZodRawShape>(
  type: Type,
  shape: Shape,
): z.ZodObject<{ type: z.ZodLiteral<Type> } & Shape> {
  return z.object({ type: z.literal(type), ...shape });
}

/** An elector's list: its highest promise, the GC ballot (`floor`), and the intents declared at or above that. */
const declaredIntentsSchema = z.object({
  promise: ballot,
  floor: ballot,
  intents: z.array(z.object({ ballot, intent })),
});
export type DeclaredIntents = z.infer<typeof declaredIntentsSchema>;

/** A proposed successor. Null says that none was chosen under a lower ballot, and a higher one may still choose. */
const proposed = electorate.nullable();

export const electorStateSchema = z.object({
  electorate,
  /** The declared intents. */
  ledger: declaredIntentsSchema,
  /** The single-decree Paxos that chooses the next electorate. */
  succession: z.object({ promise: ballot, accepted: z.object({ ballot, successor: proposed }).nullable() }),
  /** The chosen successor. Once it is set the elector is frozen, and records no more intents. */
  successor: electorate.nullable(),
});
export type ElectorState = z.infer<typeof electorStateSchema>;

/** What a `poll` asks of an elector. `raiseFloor` raises the GC ballot, and the last four move the electorate. */
const stepSchema = z.discriminatedUnion("type", [
  message("read", {}),
  message("declare", { ballot, intent }),
  message("raiseFloor", { ballot }),
  message("prepareSuccessor", { ballot }),
  message("acceptSuccessor", { ballot, successor: proposed }),
  message("freeze", { successor: electorate }),
  message("install", { ledger: declaredIntentsSchema }),
]);
export type ElectorStep = z.infer<typeof stepSchema>;

/**
 * One leader's use of a ballot. A handoff passes it to the successor, and it is stored while the partition is unloaded.
 */
export const termSchema = z.object({
  ballot,
  /** How many handoffs the ballot has been through. */
  turn: countSchema,
  intent,
  /** The highest hop of this ballot that any of its leaders has sent to anyone. */
  hopMax: countSchema,
  /** The replicas of earlier intents, until those are collected. */
  earlier: z.array(z.string()),
  /** Whether an electorate quorum has this ballot as its GC ballot. */
  floorRaised: z.boolean(),
  chosen: slot,
});
export type Term = z.infer<typeof termSchema>;

export const messageSchema = z.discriminatedUnion("type", [
  // The pre-vote, which asks whether the leader is gone (rule 3).
  message("ask", { serial }),
  message("opinion", {
    serial,
    /** The answering node's own role. `heir` is a leader-elect. */
    role: z.enum(["leader", "candidate", "heir", "none"]),
    leaderUp: z.boolean(),
    /** False while the node may not promise, because its copy is damaged or stopped. */
    able: z.boolean(),
    /** Whether the node reaches enough others to win an election itself. */
    connected: z.boolean(),
    /** From cluster version 2 on: the last slot that the node's copy has applied. */
    applied: slot.optional(),
    promise: ballot,
  }),
  /**
   * Reports work that needs a leader. `frozen` is the generation of an electorate whose move seems to be left half
   * done. The answer is `hint`, which has no content and only carries the view.
   */
  message("nudge", { promise: ballot, frozen: countSchema.optional() }),
  message("hint", {}),

  // The electorate (rules 1, 5 and 9). `state` is null at a node that no electorate has installed.
  message("poll", { serial, electorate, step: stepSchema }),
  message("polled", { serial, granted: z.boolean(), state: electorStateSchema.nullable() }),

  // Phase 1 of Paxos (rules 1 and 2). With `brief`, a promise leaves large values empty and lists their slots as
  // `omitted` (rule 23).
  message("prepare", { ballot, brief: z.literal(true).optional() }),
  message("promise", {
    ballot,
    applied: slot,
    accepted: z.array(z.object({ slot, ballot, value: bytesSchema })),
    omitted: z.array(slot).optional(),
  }),
  message("reject", { promise: ballot }),

  // Phase 2 of Paxos, with leases (rules 10 and 11). `beat` is the proposal's serial number. The answer repeats `beat`
  // and `sentAtMs`, and gives the lease that was granted.
  message("accept", {
    ballot,
    turn: countSchema,
    first: slot,
    values,
    chosen: slot,
    beat: serial,
    sentAtMs: z.number(),
    leaseMs: z.number().min(0),
  }),
  message("accepted", {
    ballot,
    turn: countSchema,
    /** Every slot up to this one is on the replica's disk, as chosen or as accepted under `ballot`. */
    matched: slot,
    applied: slot,
    /** Whether the replica lacks slots that the leader said were chosen. */
    behind: z.boolean(),
    /** A damaged replica may have accepted slots up to this one. It promises again once they are chosen. */
    lostThrough: slot,
    beat: serial,
    sentAtMs: z.number(),
    leaseMs: z.number().min(0),
    /** From cluster version 2 on, in place of a length: the lease runs while this epoch is supported (rule 17). */
    epoch: epochSchema.optional(),
  }),

  // Chosen values for a learner, and its acknowledgement. `version` is that of the settings that list the learner.
  message("teach", { version: countSchema, first: slot, values }),
  message("taught", { applied: slot, behind: z.boolean() }),

  // Catching up. `after` is null to ask for a snapshot outright; `cursor` is the last row received of one.
  message("fetch", {
    serial,
    after: slot.nullable(),
    cursor: z.string().nullable(),
    direct: z.literal(true).optional(),
  }),
  /** From version 2 on, unless the fetch was `direct`: "ask `node`, in your own zone". Null says that the data is on its way. */
  message("refer", { serial, node: z.string().nullable() }),
  /** From version 2 on: "my copy is making progress". */
  message("copying", {}),
  message("slots", { serial, first: slot, values, more: z.boolean() }),
  message("rows", {
    serial,
    cursor: z.string(),
    rows: z.array(z.tuple([z.string(), bytesSchema])),
    more: z.boolean(),
    /** From version 2 on: the places of the rows that `kv/history-references.ts` has packed. */
    packed: z.array(countSchema).optional(),
  }),

  // Dropping copies (rule 6).
  message("drop", { floor: ballot, version: countSchema }),
  message("dropped", { version: countSchema }),

  // Handoff (rule 7).
  message("invite", { serial }),
  message("claim", { serial, token: z.string(), boot: countSchema }),
  message("relinquish", { token: z.string(), term: termSchema, open: values }),

  // Scrubbing a copy, and comparing its digest with the others.
  message("audit", { serial, slot }),
  message("audited", { serial, state: z.enum(["working", "whole", "damaged"]), slot, digest: countSchema }),

  // Purging a deleted partition's copy (rule 14).
  message("bury", {}),
  message("buried", {}),
]);

export type Message = z.infer<typeof messageSchema>;
export type MessageOf<Type extends Message["type"]> = Extract<Message, { type: Type }>;
