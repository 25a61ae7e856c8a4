/**
 * Checks LMDB's file before it is opened. LMDB takes an empty file for a new database, and maps a truncated one, so that
 * reading a page past its end kills the process with SIGBUS. This reads version 2 of the file, as 64-bit hosts write it.
 */
import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { endianness } from "node:os";
import { DamageError } from "../base/encoding.js";

const magic = 0xbeefc0de;
const pageHeaderBytes = 24;
const metaBytes = 168;
/** Offsets in a meta page, in the header of any page, and in a node of a page. */
const inMeta = { magic: 24, version: 28, pageBytes: 48, roots: [88, 136], lastPage: 144, transaction: 152 };
const inPage = { flags: 18, pointerBytes: 20 };
const inNode = { flags: 4, keyBytes: 6, key: 8 };
const branchPage = 0x01;
const overflowNode = 0x01;
const noPage = 2n ** 64n - 1n;

type Read = (position: number, length: number) => Buffer;

/** Throws `DamageError` if the file is no LMDB file, or lacks a page that is in use. */
export function checkLmdbFile(path: string): void {
  if (endianness() !== "LE" || !process.arch.endsWith("64")) return;
  const descriptor = openSync(path, "r");
  try {
    const { size } = fstatSync(descriptor);
    const requireLength = (end: number): void => {
      if (end > size) throw new DamageError(`data.mdb has been cut short, to ${size} bytes`);
    };
    const read: Read = (position, length) => {
      requireLength(position + length);
      const bytes = Buffer.alloc(length);
      readSync(descriptor, bytes, 0, length, position);
      return bytes;
    };
    const meta = latestMeta(read);
    const pageBytes = meta.readUInt32LE(inMeta.pageBytes);
    requireLength(2 * pageBytes);
    // LMDB does not write pages that a transaction allocated and freed again, so an intact file may end before its last
    // page.
    const pages = Number(meta.readBigUInt64LE(inMeta.lastPage)) + 1;
    if (size < pages * pageBytes) requireLength((lastPageInUse(read, meta, pageBytes, pages) + 1) * pageBytes);
  } finally {
    closeSync(descriptor);
  }
}

function latestMeta(read: Read): Buffer {
  const metaAt = (position: number): Buffer => {
    const meta = read(position, metaBytes);
    if (meta.readUInt32LE(inMeta.magic) !== magic || meta.readUInt16LE(inMeta.version) !== 2)
      throw new DamageError("data.mdb does not begin as an LMDB file does, so it was overwritten or replaced");
    return meta;
  };
  const first = metaAt(0);
  const second = metaAt(first.readUInt32LE(inMeta.pageBytes));
  return first.readBigUInt64LE(inMeta.transaction) < second.readBigUInt64LE(inMeta.transaction) ? second : first;
}

/** Returns the highest page number that the tree of free pages or the tree of rows uses. */
function lastPageInUse(read: Read, meta: Buffer, pageBytes: number, pagesMax: number): number {
  const roots = inMeta.roots.map((at) => meta.readBigUInt64LE(at)).filter((root) => root !== noPage);
  const pending = roots.map(Number);
  let last = 0;
  for (let number = pending.pop(), pagesRead = 0; number !== undefined; number = pending.pop()) {
    if (++pagesRead > pagesMax) throw new DamageError("the pages of data.mdb do not form a tree");
    last = Math.max(last, number);
    const page = read(number * pageBytes, pageBytes);
    const isBranch = (page.readUInt16LE(inPage.flags) & branchPage) !== 0;
    for (let pointer = 0; pointer < page.readUInt16LE(inPage.pointerBytes); pointer += 2) {
      const node = pageHeaderBytes + page.readUInt16LE(pageHeaderBytes + pointer);
      if (isBranch) {
        pending.push(page.readUIntLE(node, 6));
      } else if (page.readUInt16LE(node + inNode.flags) & overflowNode) {
        const first = Number(page.readBigUInt64LE(node + inNode.key + page.readUInt16LE(node + inNode.keyBytes)));
        last = Math.max(last, first + Math.ceil((pageHeaderBytes + page.readUInt32LE(node)) / pageBytes) - 1);
      }
    }
  }
  return last;
}
