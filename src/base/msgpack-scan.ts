/** Checks the structure of MessagePack bytes without decoding them, so that bad input cannot exhaust memory. */

const depthMax = 32;

/** The big-endian number in `width` bytes. Past the end it reads zeros, and the caller finds that it has overrun. */
function lengthAt(bytes: Uint8Array, start: number, width: number): number {
  let length = 0;
  for (let at = start; at < start + width; at++) length = length * 256 + (bytes[at] ?? 0);
  return length;
}

/** Where a MessagePack value is, and what decoding it would build. */
export interface Measurement {
  start: number;
  end: number;
  /** The number of values: this one, and all that it contains at any depth. */
  values: number;
  /** The longest string in bytes, and the longest array or map in items. Lengths under 32 may not be counted. */
  longestText: number;
  longestList: number;
}

/** Whether `bytes` is one value that `measureValue` accepts. Decoding it takes memory in proportion to its length. */
export function isWholeValue(bytes: Uint8Array): boolean {
  return measureValue(bytes, 0)?.end === bytes.length;
}

/**
 * Measures the MessagePack value at `start` without decoding it. Undefined if it has an extension type or deep nesting, or
 * does not really hold every item that it declares.
 */
export function measureValue(bytes: Uint8Array, start: number): Measurement | undefined {
  /** The items still to come in the innermost container, and in those around it. */
  let left = 1;
  const outer: number[] = [];
  let at = start;
  let values = 0;
  let longestText = 0;
  let longestList = 0;
  while (left > 0) {
    const head = bytes[at++];
    if (head === undefined) return undefined;
    left--;
    values++;
    let items = 0;
    if (head < 0x80 || head >= 0xe0 || head === 0xc0 || head === 0xc2 || head === 0xc3) {
      // Small integers, nil and booleans are their first byte.
    } else if (head < 0xa0) {
      // Short maps, then short arrays.
      items = (head & 0x0f) * (head < 0x90 ? 2 : 1);
    } else if (head < 0xc0) {
      // Short strings.
      at += head & 0x1f;
    } else if (head >= 0xca && head <= 0xd3) {
      // Floats and integers of 1, 2, 4 or 8 bytes.
      at += 1 << (head & 3);
    } else if (head >= 0xdc) {
      // Arrays, then maps, with lengths of 2 or 4 bytes.
      const width = 2 << (head & 1);
      items = lengthAt(bytes, at, width) * (head < 0xde ? 1 : 2);
      longestList = Math.max(longestList, items);
      at += width;
    } else if (head >= 0xd9 || (head >= 0xc4 && head <= 0xc6)) {
      // Strings and binaries, with lengths of 1, 2 or 4 bytes.
      const width = 1 << (head - (head >= 0xd9 ? 0xd9 : 0xc4));
      const length = lengthAt(bytes, at, width);
      if (head >= 0xd9) longestText = Math.max(longestText, length);
      at += width + length;
    } else {
      return undefined;
    }
    if (items > 0) {
      if (outer.push(left) > depthMax) return undefined;
      left = items;
    }
    while (left === 0 && outer.length > 0) left = outer.pop() ?? 0;
  }
  return at <= bytes.length ? { start, end: at, values, longestText, longestList } : undefined;
}
