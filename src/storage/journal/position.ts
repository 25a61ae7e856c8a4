import { numberAtEnd, numberKey } from "../../base/byte-string.js";
import { DamageError } from "../../base/encoding.js";
import type { TableReader, Writes } from "../../base/table.js";
import { addChecksum, stripChecksum } from "../checksum.js";
import { layout } from "../layout.js";

/** The row, stored twice, in which LMDB records how much of the journal it holds. */
export interface JournalPosition {
  /** The journal's commits up to this one are no longer needed. It is the last of a file. */
  merged: number;
  /** Absent if the data directory was last used by the first release, whose commits do not form a chain. */
  chain?: {
    /** The journal's last synced commit when this row was written. The journal must reach at least this far. */
    lastSynced: number;
    /** LMDB has the rows of the commits up to this one, apart from their segments of the log. */
    rowsMerged: number;
    /** The data directory's format when this row was written. */
    format: number;
  };
}

export const positionKeys = [layout.journalPosition, layout.secondCopy(layout.journalPosition)];

const numberBytes = 6;

/**
 * Encodes both copies of the position. The first release reads and writes only `merged`, the number at the end. So a
 * rollback to that release drops `chain`, and cannot leave a stale one behind.
 */
export function positionRows({ merged, chain }: Required<JournalPosition>): Writes {
  const numbers = [chain.rowsMerged, chain.lastSynced, merged].map(numberKey).join("");
  const value = Buffer.from(String.fromCharCode(chain.format) + numbers, "latin1");
  return new Map(positionKeys.map((key) => [key, addChecksum(key, value)]));
}

/** Reads the position from either copy. Returns undefined for a database that has never been used. */
export function readPosition(base: TableReader): JournalPosition | undefined {
  const copies = positionKeys.map((key) => ({ key, row: base.get(key) }));
  if (copies.every(({ row }) => row === undefined)) return undefined;
  for (const { key, row } of copies) {
    try {
      if (row) return parse(Buffer.from(stripChecksum(key, row)).toString("latin1"));
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
    }
  }
  throw new DamageError("the journal's position is damaged in both its copies");
}

function parse(value: string): JournalPosition {
  const merged = numberAtEnd(value);
  if (value.length === numberBytes) return { merged };
  const before = (numbers: number): number => numberAtEnd(value.slice(0, -numbers * numberBytes));
  return { merged, chain: { format: value.charCodeAt(0), lastSynced: before(1), rowsMerged: before(2) } };
}
