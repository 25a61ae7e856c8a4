/** Read-only access to a node's copy of a partition, whether it is loaded or not. It loads nothing and sends nothing. */
import { z } from "zod";
import { numberKey } from "../../base/byte-string.js";
import { countSchema } from "../../base/encoding.js";
import { underPrefix, type TableReader } from "../../base/table.js";
import { readHead, type Head } from "../../kv/head.js";
import { expandAcceptorRecord, storedAcceptorSchema } from "../../paxos/acceptor-record.js";
import { noBallot, type Ballot } from "../../paxos/ballot.js";
import { electorStateSchema, type ElectorState } from "../../paxos/messages.js";
import type { PartitionInfo } from "../../paxos/view.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";
import type { KvPaxosNode } from "../paxos-state-machine.js";
import { recordKey, type Catalog } from "./catalog.js";

/** An intact copy. It is valid only within the step that got it, and its methods may throw `DamageError`. */
export interface Copy {
  readonly info: PartitionInfo;
  /** The applied state. It holds only chosen values, but may lack the latest. */
  readonly head: Head;
  readonly rows: TableReader;
  promise(): Ballot;
  elector(): ElectorState | null;
  /** The last slot that the copy has accepted or applied. */
  lastSlot(): number;
}

const logRecordSchema = z.object({ generation: countSchema, damaged: z.boolean(), lostThrough: countSchema });

export function loadedCopy(info: PartitionInfo, { log, acceptor, elector }: KvPaxosNode): Copy | undefined {
  const { machine } = log;
  if (!machine || !log.isIntact || log.isReplaying) return undefined;
  return {
    info,
    head: machine.head,
    rows: machine.rows,
    promise: () => acceptor.promise,
    elector: () => elector.state,
    lastSlot: () => Math.max(log.applied, ...log.open.keys()),
  };
}

export function unloadedCopy(store: Store, catalog: Pick<Catalog, "infoOf">, id: number): Copy | undefined {
  const info = catalog.infoOf(id);
  if (!info) return undefined;
  const { generation = 0, damaged, lostThrough = 0 } = store.readRecord(recordKey(id, "log"), logRecordSchema) ?? {};
  if (damaged) return undefined;
  const rows = underPrefix(store, `${layout.data(id)}${numberKey(generation)}s`);
  const head = readHead(rows, info.birth);
  if (lostThrough > head.slot) return undefined;
  return {
    info,
    head,
    rows,
    promise: () => {
      const stored = store.readRecord(recordKey(id, "replica"), storedAcceptorSchema);
      return stored ? expandAcceptorRecord(stored).promise : noBallot;
    },
    elector: () => store.readRecord(recordKey(id, "elector"), electorStateSchema) ?? null,
    lastSlot: () => store.log.slotsOf(id, generation).slotsAfter(head.slot).reduce(highest, head.slot),
  };
}

function highest(a: number, b: number): number {
  return Math.max(a, b);
}
