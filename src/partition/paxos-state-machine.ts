/** Adapts the key-value state machine to the interfaces that Paxos asks for in `paxos/ports.ts`. */
import type { ByteString } from "../base/byte-string.js";
import type { TableReader, Row } from "../base/table.js";
import { readHead, type Head } from "../kv/head.js";
import { packSegment, unpackSegment } from "../kv/history-references.js";
import type { RowCache } from "../kv/row-cache.js";
import { isPlainSlot } from "../kv/slot-codec.js";
import { StateMachine, type OutcomeListener } from "../kv/state-machine.js";
import { rowGroupsAfter, StateVerifier, type RowGroup } from "../kv/state-rows.js";
import type { Descriptor } from "../model/descriptor.js";
import type { Leader } from "../paxos/leader.js";
import type { Log } from "../paxos/log.js";
import type { PaxosNode } from "../paxos/paxos-node.js";
import type { SnapshotScan, StateMachine as PaxosStateMachine, StateMachineFactory } from "../paxos/ports.js";

export type KvPaxosNode = PaxosNode<ReplicatedKv>;
export type KvLeader = Leader<ReplicatedKv>;
export type KvLog = Log<ReplicatedKv>;

class ReplicatedKv extends StateMachine implements PaxosStateMachine {
  get appliedSlot(): number {
    return this.head.slot;
  }

  get revision(): number {
    return this.head.revision;
  }

  get sizeBytes(): number {
    return this.head.bytes;
  }

  get settingsVersion(): number {
    return this.head.settings.version;
  }

  get hasUnfinishedWork(): boolean {
    return this.head.settings.goal !== null || this.head.tombstone !== null;
  }

  packRow(row: Row): Uint8Array | undefined {
    return packSegment(row, (key) => this.get(key));
  }
}

export class KvSnapshotScan implements SnapshotScan {
  readonly head: Head;
  readonly #rows: TableReader;
  readonly #check = new StateVerifier();

  constructor(rows: TableReader, descriptor: Descriptor) {
    this.head = readHead(rows, descriptor);
    this.#rows = rows;
  }

  get verifyPoint(): SnapshotScan["verifyPoint"] {
    return this.head.mark;
  }

  groupsAfter(cursor: ByteString): Iterable<RowGroup> {
    return rowGroupsAfter(this.#rows, cursor);
  }

  check(group: RowGroup): void {
    this.#check.add(group);
  }

  finish(): void {
    this.#check.finish(this.head);
  }
}

/** Opens the states of one partition. `report` gets the outcome of each client's command that they apply. */
export class KvFactory implements StateMachineFactory<ReplicatedKv> {
  readonly #descriptor: Descriptor;
  readonly #report: OutcomeListener;
  readonly #cache: RowCache;

  constructor(descriptor: Descriptor, report: OutcomeListener, cache: RowCache) {
    this.#cache = cache;
    this.#descriptor = descriptor;
    this.#report = report;
  }

  open(rows: TableReader): ReplicatedKv {
    return new ReplicatedKv(rows, this.#descriptor, this.#report, this.#cache);
  }

  isPlain(value: Uint8Array): boolean {
    return isPlainSlot(value);
  }

  scanSnapshot(rows: TableReader): KvSnapshotScan {
    return new KvSnapshotScan(rows, this.#descriptor);
  }

  unpackRow(packed: Uint8Array, earlierRows: TableReader): Uint8Array | undefined {
    return unpackSegment(packed, earlierRows);
  }
}
