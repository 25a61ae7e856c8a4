import { completePolicy } from "#dist/model/policy.js";
import { readHead } from "#dist/kv/head.js";
import { RowCache } from "#dist/kv/row-cache.js";
import { encodeSlot } from "#dist/kv/slot-codec.js";
import { StateMachine } from "#dist/kv/state-machine.js";
import { rowGroupsAfter, StateVerifier } from "#dist/kv/state-rows.js";
import { SortedRows } from "./sorted-rows.js";

export const startMs = 1_800_000_000_000;

export const get = (key) => ({ op: "get", key });
export const put = (key, value) => ({ op: "put", key, value: Buffer.from(value) });
export const increment = (key, by = 1) => ({ op: "increment", key, by });

export function write(client, sequence, ops, fields) {
  return { type: "write", client, sequence, stamp: startMs, released: 0, checks: [], ops, ...fields };
}

/** A state machine with the rows that its checkpoints have stored. */
export class Partition {
  rows = new SortedRows();
  cache = new RowCache();

  constructor(inherited) {
    const policy = completePolicy({}, new Map([["home", 3]]), "home");
    this.descriptor = { id: 1, name: "p", policy, revision: 0, stamp: 0, awaitsLoad: false, ...inherited };
    this.machine = new StateMachine(this.rows, this.descriptor, undefined, this.cache);
  }

  /** Applies one slot, and returns the outcomes of its clients' commands. */
  apply(commands, fields) {
    const outcomes = [];
    const batch = { version: 2, timeMs: startMs, clientsMax: 100, historyBytes: 1 << 20, commands, ...fields };
    this.machine.apply(encodeSlot(batch), (_, outcome) => outcomes.push(outcome));
    return outcomes;
  }

  run(command, batch) {
    return this.apply([command], batch)[0];
  }

  text(key) {
    return this.machine.read({ checks: [], ops: [get(key)] }).results[0].entry?.value.toString();
  }

  checkpoint() {
    this.rows.write(this.machine.checkpoint());
  }

  /** Throws unless the stored rows are those that their head describes. */
  checkRows() {
    const check = new StateVerifier();
    for (const group of rowGroupsAfter(this.rows, "")) check.add(group);
    check.finish(readHead(this.rows, this.descriptor));
  }

  reload() {
    this.checkpoint();
    this.machine = new StateMachine(this.rows, this.descriptor, undefined, this.cache);
  }
}
