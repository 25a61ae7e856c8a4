/** Matches the patterns of `KEYS`, `SCAN` and `PSUBSCRIBE`: `*`, `?`, `[a-c]`, `[^a]`, and `\` before a literal byte. */
import type { ByteString } from "../../base/byte-string.js";

const stepsPerCharge = 4096;
/** What a step is charged as, in bytes of a command's work. */
export const globStepCost = 4;

/** Redis on x86 compares the ends of a range as signed bytes. */
function signedByte(text: ByteString, at: number): number {
  return (text.charCodeAt(at) << 24) >> 24;
}

/** Matches one byte against the class whose content starts at `start`. A class with no `]` ends with the pattern. */
function matchClass(pattern: ByteString, start: number, byte: number): [matches: boolean, end: number] {
  const isNegated = pattern[start] === "^";
  let found = false;
  let at = isNegated ? start + 1 : start;
  for (; at < pattern.length && pattern[at] !== "]"; at++) {
    const isEscape = pattern[at] === "\\" && at + 1 < pattern.length;
    if (isEscape) at++;
    const first = signedByte(pattern, at);
    if (!isEscape && pattern[at + 1] === "-" && at + 2 < pattern.length) at += 2;
    const last = signedByte(pattern, at);
    found ||= byte >= Math.min(first, last) && byte <= Math.max(first, last);
  }
  return [found !== isNegated, Math.min(at + 1, pattern.length)];
}

/** Matches one byte against the part of the pattern at `at`, which is not a star. */
function matchPart(pattern: ByteString, at: number, byte: number): [matches: boolean, end: number] {
  if (pattern[at] === "?") return [true, at + 1];
  if (pattern[at] === "[") return matchClass(pattern, at + 1, byte);
  const literalAt = pattern[at] === "\\" && at + 1 < pattern.length ? at + 1 : at;
  return [signedByte(pattern, literalAt) === byte, literalAt + 1];
}

/**
 * Only the last star is ever retried, so the steps are at most the product of the two lengths. `charge` is told of the
 * steps as they are taken, and may throw to end the match.
 */
export function matchesGlob(pattern: ByteString, text: ByteString, charge?: (steps: number) => void): boolean {
  if (text === "") return pattern === "" || pattern === "*";
  let [at, textAt, steps] = [0, 0, 0];
  let [afterStar, starEnd] = [-1, 0];
  while (textAt < text.length || pattern[at] === "*") {
    if (pattern[at] === "*") {
      [afterStar, starEnd] = [++at, textAt];
      if (at === pattern.length) textAt = text.length;
      steps++;
      continue;
    }
    const [matches, end] = at < pattern.length ? matchPart(pattern, at, signedByte(text, textAt)) : [false, at];
    steps += end - at;
    if (matches) [at, textAt] = [end, textAt + 1];
    else if (afterStar < 0) break;
    else [at, textAt] = [afterStar, ++starEnd];
    if (steps < stepsPerCharge) continue;
    charge?.(steps);
    steps = 0;
  }
  charge?.(steps);
  return textAt === text.length && at === pattern.length;
}
