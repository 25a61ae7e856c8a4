import { Caller } from "../client/caller.js";
import { directoryName } from "../cluster/genesis.js";
import { listingKey, membersKey, readListing, type Listing } from "../cluster/listing.js";
import { DPaxosError } from "../errors.js";
import type { ByteString } from "../kv/byte-string.js";
import type { Birth, Stored, Tombstone, Transaction } from "../kv/commands.js";
import { encode } from "../kv/encoding.js";
import { nameOf, type NodeId } from "../protocol/ballot.js";
import { isWriteQuorum } from "../protocol/quorums.js";
import { mergeViews, type About } from "../protocol/view.js";
import { randomToken } from "../runtime/environment.js";
import type { ItemOf } from "../transport/envelopes.js";
import type { Answer } from "../transport/requests.js";
import type { Conception } from "./birth.js";
import type { Local } from "./local.js";

const timeoutMs = 4000;
const retryMs = 60_000;
const roundsMax = 4;

/** What the directory has under a name, and whether this call has just put it there. */
export type Finding = { listing: Listing | undefined; changed: boolean } | DPaxosError;

/** A node as the directory's client. Its requests travel in envelopes, so the directory needs no client's rights. */
export class Directory {
  readonly #local: Local;
  readonly #caller: Caller;
  /** The last node to say who leads the directory. */
  #guide: NodeId | undefined;
  #failed: { changes: number; atMs: number } | undefined;

  constructor(local: Local) {
    const { clock, random } = local.has;
    const { self, zone, topology } = local;
    const ids = new Map(topology.nodes.map((node) => [nameOf(node), node]));
    const client = randomToken(random, 16);
    const order = [...new Set([self, ...topology.byNearness(zone).flatMap((other) => topology.nodesIn(other))])];
    const names = order.map((node) => nameOf(node));
    this.#local = local;
    this.#caller = new Caller(
      client,
      {
        send: (node, number, request) =>
          this.#send(ids.get(node) ?? self, { kind: "request", client, number, request }),
        rttMs: (node) => local.rttMs(ids.get(node) ?? self),
        contacts: () => names,
        timeMs: () => Math.floor(clock.wallMs()),
      },
      clock,
    );
  }

  /** Whether an errand is worth trying. */
  get seemsUp(): boolean {
    return isWriteQuorum(this.#local.genesis.directory.view.office.intent, this.#local.isUp);
  }

  /** Work that is owed to the directory is taken up again when a peer has come or gone, and otherwise seldom. */
  get isWorthRetrying(): boolean {
    const { detector, has } = this.#local;
    const failed = this.#failed;
    const isSameAsThen = failed?.changes === detector.changes && has.clock.monotonicMs() - failed.atMs < retryMs;
    return this.seemsUp && !isSameAsThen;
  }

  handleAnswer(from: NodeId, { client, number, answer }: ItemOf<"answer">): void {
    if (answer.type === "located") this.#guide = from;
    if (client === this.#caller.id) this.#caller.handleAnswer(nameOf(from), number, answer);
  }

  /** A fresh, linearizable read. */
  read(name: ByteString, done: (finding: Finding) => void): void {
    this.#change(name, () => undefined, done);
  }

  /** Rule 14: a put-if-absent. */
  create(name: ByteString, conceive: Conception, done: (finding: Finding) => void): void {
    const next = (old: Listing | undefined): Listing | undefined =>
      old?.type === "live" ? undefined : { type: "live", ...conceive(old?.tombstone) };
    this.#swap(name, undefined, next, roundsMax, done);
  }

  update({ birth, view }: About, done: (succeeded: boolean) => void): void {
    const next = (old: Listing | undefined): Listing | undefined => {
      if (old?.type !== "live" || old.birth.id !== birth.id) return undefined;
      const merged = mergeViews(old.view, view);
      return merged === old.view ? undefined : { ...old, view: merged };
    };
    this.#change(birth.name, next, (finding) => done(!(finding instanceof DPaxosError)));
  }

  entomb({ id, name }: Birth, tombstone: Tombstone, done: (succeeded: boolean) => void): void {
    const next = (old: Listing | undefined): Listing | undefined =>
      old?.type === "live" && old.birth.id === id ? { type: "deleted", id, tombstone } : undefined;
    this.#change(name, next, (finding) => done(!(finding instanceof DPaxosError)));
  }

  /** Records the first members. It also gets the directory its first leader before the first birth needs one. */
  recordMembers(): void {
    const ops = [{ op: "putIfAbsent" as const, key: membersKey, value: encode(this.#local.genesis.zones) }];
    this.#caller.call(directoryName, { type: "write", checks: [], ops }, { timeoutMs }, () => undefined);
  }

  close(): void {
    this.#caller.close();
  }

  /** The leader may have its quorum and yet be out of this node's reach. Whoever named it can pass requests on. */
  #send(to: NodeId, item: ItemOf<"request">): void {
    const { isUp, has } = this.#local;
    if (isUp(to) || this.#guide === undefined || !isUp(this.#guide)) has.post.send(to, item);
    else has.post.send(this.#guide, { ...item, onward: to });
  }

  #change(
    name: ByteString,
    next: (old: Listing | undefined) => Listing | undefined,
    done: (finding: Finding) => void,
  ): void {
    this.#readThen(name, done, (stored) => this.#swap(name, stored, next, roundsMax, done));
  }

  #readThen(name: ByteString, fail: (error: DPaxosError) => void, then: (stored: Stored | undefined) => void): void {
    const work = { type: "read" as const, checks: [], ops: [{ op: "get" as const, key: listingKey(name) }] };
    this.#call(work, fail, ({ results: [result] }) => then((result?.op === "get" && result.entry) || undefined));
  }

  /** Compare-and-set, which takes effect at most once whatever becomes of its attempts. */
  #swap(
    name: ByteString,
    stored: Stored | undefined,
    next: (old: Listing | undefined) => Listing | undefined,
    rounds: number,
    done: (finding: Finding) => void,
  ): void {
    const old = stored && readListing(stored);
    const listing = next(old);
    if (!listing || rounds === 0) {
      done(listing ? new DPaxosError("CONFLICT", "its record keeps changing") : { listing: old, changed: false });
      return;
    }
    const key = listingKey(name);
    const value = encode(listing);
    // The put-if-absent returns the winner, which saves most lookups a second round trip.
    const transaction: Transaction = stored
      ? { checks: [{ key, revision: stored.revision }], ops: [{ op: "put", key, value }] }
      : { checks: [], ops: [{ op: "putIfAbsent", key, value }] };
    const again = (found: Stored | undefined): void => this.#swap(name, found, next, rounds - 1, done);
    this.#call({ type: "write", ...transaction }, done, ({ ok, revision, results: [result] }) => {
      if (!ok) this.#readThen(name, done, again);
      else if (result?.op === "putIfAbsent" && result.winner) again(result.winner);
      else done({ listing: readListing({ value, revision }), changed: true });
    });
  }

  #call(
    work: Parameters<Caller["call"]>[1],
    fail: (error: DPaxosError) => void,
    then: (outcome: Extract<Answer, { type: "txn" }>) => void,
  ): void {
    this.#caller.call(directoryName, work, { timeoutMs }, (result) => {
      const { detector, has } = this.#local;
      this.#failed =
        result instanceof DPaxosError ? { changes: detector.changes, atMs: has.clock.monotonicMs() } : undefined;
      if (result instanceof DPaxosError) fail(result);
      else if (result.type === "txn") then(result);
      else fail(new DPaxosError("UNAVAILABLE", `it answered "${result.type}"`));
    });
  }
}
