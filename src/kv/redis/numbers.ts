/** Reads and prints integers and doubles as Redis 7.0 does. */
import type { ByteString } from "../../base/byte-string.js";
import { isDecimal, isInfinity, isZero, parseFinite } from "./float-text.js";

export const int64Max = 2n ** 63n - 1n;
export const int64Min = -(2n ** 63n);

const double = { mantissaBits: 53, exponentMin: -1074, exponentMax: 1024 };

/** Reads an integer of 64 bits. It must have no plus sign, space or leading zero. */
export function parseInt64(text: ByteString): bigint | undefined {
  if (!/^(?:0|-?[1-9]\d{0,18})$/.test(text)) return undefined;
  const value = BigInt(text);
  return value < int64Min || value > int64Max ? undefined : value;
}

/** A number that is out of range becomes zero or an infinity. */
function nearestDouble(text: ByteString): number | undefined {
  if (isDecimal(text)) return Number(text);
  const sign = text.startsWith("-") ? -1 : 1;
  const value = isInfinity(text) ? "overflow" : parseFinite(text, double);
  if (value === undefined) return undefined;
  if (value === "overflow") return sign * Infinity;
  return value.mantissa === 0n ? sign * 0 : Number(value.mantissa) * 2 ** value.exponent;
}

/** Reads a double, such as a score. It refuses NaN, spaces, and a number too large or too small for a double. */
export function parseDouble(text: ByteString): number | undefined {
  const value = nearestDouble(text);
  if (value === 0) return isZero(text) ? value : undefined;
  return Number.isFinite(value) || isInfinity(text) ? value : undefined;
}

/**
 * Reads a double by the looser rules of a range's bounds: the text ends at a NUL byte, may start with spaces or be
 * empty, and may be out of range.
 */
export function parseLooseDouble(text: ByteString): number | undefined {
  const [head = ""] = text.split("\0", 1);
  return head === "" ? 0 : nearestDouble(head.replace(/^[ \t-\r]+/, ""));
}

/** The first 17 digits of a number above zero, and its power of ten. */
function significantDigits(value: number): [digits: string, power: number] {
  // JavaScript rounds a tie up, and C rounds it to the even digit.
  const isTieAfterEven = value.toExponential(17).includes("5e") && /^.{17}[02468]50+e/.test(value.toExponential(80));
  const text = value.toExponential(isTieAfterEven ? 17 : 16);
  return [text.charAt(0) + text.slice(2, 18), Number(text.slice(text.indexOf("e") + 1))];
}

/** Prints a double with 17 significant digits and no trailing zeros, like `%.17g` in C. */
export function formatDouble(value: number): ByteString {
  if (value < 0 || Object.is(value, -0)) return `-${formatDouble(-value)}`;
  if (Number.isSafeInteger(value)) return String(value);
  if (!Number.isFinite(value)) return value > 0 ? "inf" : "nan";
  const [digits, power] = significantDigits(value);
  const withPoint = (whole: string, fraction: string): string => `${whole}.${fraction}`.replace(/\.?0*$/, "");
  if (power < -4 || power >= 17) {
    const suffix = (power < 0 ? "e-" : "e+") + String(Math.abs(power)).padStart(2, "0");
    return withPoint(digits.charAt(0), digits.slice(1)) + suffix;
  }
  if (power < 0) return withPoint("0", "0".repeat(-power - 1) + digits);
  return withPoint(digits.slice(0, power + 1), digits.slice(power + 1));
}
