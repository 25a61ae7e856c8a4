/**
 * The arithmetic of `INCRBYFLOAT` and `HINCRBYFLOAT`. Redis adds in the 80-bit `long double` of x86, which is why
 * 0.1 + 0.2 prints as 0.3 there. This file does the same with integers, so every machine gets the same digits.
 */
import type { ByteString } from "../../base/byte-string.js";
import { divideRounded, isInfinity, isZero, parseFinite, rounded, type BinaryFloat } from "./float-text.js";

type LongDouble = BinaryFloat | "infinite";

const format = { mantissaBits: 64, exponentMin: -16445, exponentMax: 16384 };
const decimals = 17;
/** A sum or a timeout is charged as this many bytes, as its numbers may have thousands of digits. */
export const longDoubleCost = 16_384;

/** It refuses NaN, spaces, and a number too large or too small for the format. */
export function parseLongDouble(text: ByteString): LongDouble | undefined {
  if (isInfinity(text)) return "infinite";
  const value = parseFinite(text, format);
  if (value === undefined || value === "overflow") return undefined;
  return value.mantissa === 0n && !isZero(text) ? undefined : value;
}

function print({ mantissa, exponent }: BinaryFloat): ByteString {
  const scaled = (mantissa < 0n ? -mantissa : mantissa) * 10n ** BigInt(decimals);
  const units = exponent >= 0 ? scaled << BigInt(exponent) : divideRounded(scaled, 1n << BigInt(-exponent));
  const digits = units.toString().padStart(decimals + 1, "0");
  const fraction = `.${digits.slice(-decimals)}`.replace(/\.?0*$/, "");
  return (mantissa < 0n && units > 0n ? "-" : "") + digits.slice(0, -decimals) + fraction;
}

/** Returns the sum with at most 17 decimals and no exponent, or undefined if it is not finite. */
export function sumOfLongDoubles(left: LongDouble, right: LongDouble): ByteString | undefined {
  if (left === "infinite" || right === "infinite") return undefined;
  const exponent = Math.min(left.exponent, right.exponent);
  const aligned = (value: BinaryFloat): bigint => value.mantissa << BigInt(value.exponent - exponent);
  const sum = rounded({ mantissa: aligned(left) + aligned(right), exponent }, format);
  return sum === "overflow" ? undefined : print(sum);
}

/** Multiplies by a whole number, and rounds up to an integer. Returns undefined if the product is not finite. */
export function ceilingOfProduct(value: LongDouble, factor: bigint): bigint | undefined {
  const product = value === "infinite" ? "overflow" : rounded({ ...value, mantissa: value.mantissa * factor }, format);
  return product === "overflow" ? undefined : -(-product.mantissa << BigInt(product.exponent));
}
