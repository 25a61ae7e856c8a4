import type { TableReader } from "../../base/table.js";
import type { TransactionId } from "../../kv/commands.js";
import { StateMachine } from "../../kv/state-machine.js";
import { StateTable } from "../../kv/state-table.js";
import type { Descriptor } from "../../model/descriptor.js";

/**
 * A state's rows as they would be once these prepared transactions had committed. Nothing is stored. It is for the copy of a
 * lost partition, whose log can choose no slot any more.
 */
export function withCommits(descriptor: Descriptor, rows: TableReader, commits: TransactionId[]): TableReader {
  const machine = new StateMachine(rows, descriptor);
  machine.commitOutsideLog(commits);
  const changed = new StateTable(rows, undefined);
  for (const [key, row] of machine.checkpoint()) {
    if (row) changed.put(key, row);
    else changed.remove(key);
  }
  return changed;
}
