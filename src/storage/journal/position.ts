import { numberAtEnd, numberKey } from "../../base/byte-string.js";
import { DamageError } from "../../base/encoding.js";
import type { TableReader, Writes } from "../../base/table.js";
import { addChecksum, stripChecksum } from "../checksum.js";
import { layout } from "../layout.js";

/** What LMDB records of the journal. */
export interface Mark {
  /** The number of the last commit that LMDB has in whole. */
  merged: number;
  /** Absent if the directory was last used by the first release, whose journal has no chain. */
  chain?: {
    /** The journal held this commit when the mark was written, so it holds it still. */
    reaches: number;
    /** The directory's format then. */
    format: number;
  };
}

export const markKeys = [layout.journalPosition, layout.secondCopy(layout.journalPosition)];

const numberBytes = 6;

/** The first release reads only the number at the end, and writes only that. So `chain` never outlives a rollback. */
export function markRows({ merged, chain }: Required<Mark>): Writes {
  const value = Buffer.from(String.fromCharCode(chain.format) + numberKey(chain.reaches) + numberKey(merged), "latin1");
  return new Map(markKeys.map((key) => [key, addChecksum(key, value)]));
}

/** Undefined for a database that has never been used. */
export function readMark(base: TableReader): Mark | undefined {
  const copies = markKeys.map((key) => ({ key, row: base.get(key) }));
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

function parse(value: string): Mark {
  const merged = numberAtEnd(value);
  if (value.length === numberBytes) return { merged };
  return { merged, chain: { format: value.charCodeAt(0), reaches: numberAtEnd(value.slice(0, -numberBytes)) } };
}
