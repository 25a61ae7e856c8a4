/** Reads a floating-point number in the syntax of C, and rounds it to a binary format. */
import type { ByteString } from "../../base/byte-string.js";

/** The exact number `mantissa * 2 ** exponent`. */
export interface BinaryFloat {
  mantissa: bigint;
  exponent: number;
}

interface FloatFormat {
  mantissaBits: number;
  /** The smallest number above zero is 2 to this power. */
  exponentMin: number;
  /** Every finite number is below 2 to this power. */
  exponentMax: number;
}

const decimal = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i;
const hexadecimal = /^([+-]?)0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?(?:p([+-]?\d+))?$/i;
const infinity = /^[+-]?inf(?:inity)?$/i;

/** Longer text is not read as a number, which bounds the work of rounding. */
const floatBytesMax = 5119;

export function isDecimal(text: ByteString): boolean {
  return decimal.test(text);
}

export function isInfinity(text: ByteString): boolean {
  return infinity.test(text);
}

/** Whether a well-formed number is exactly zero. Another number may still round to zero. */
export function isZero(text: ByteString): boolean {
  return /^[+-]?(?:[0.]+(?:e|$)|0x[0.]+(?:p|$))/i.test(text);
}

function bitLength(value: bigint): number {
  const digits = value.toString(16);
  return digits.length * 4 - Math.clz32(Number.parseInt(digits.charAt(0), 16)) + 28;
}

/** Divides a number that is not negative, and rounds a tie to the even result. */
export function divideRounded(dividend: bigint, divisor: bigint): bigint {
  const quotient = dividend / divisor;
  const excess = 2n * (dividend - quotient * divisor) - divisor;
  return excess > 0n || (excess === 0n && (quotient & 1n) === 1n) ? quotient + 1n : quotient;
}

/** Rounds `value / divisor` to the nearest number of the format. */
export function rounded(value: BinaryFloat, format: FloatFormat, divisor = 1n): BinaryFloat | "overflow" {
  const size = value.mantissa < 0n ? -value.mantissa : value.mantissa;
  if (size === 0n) return { mantissa: 0n, exponent: 0 };
  const fraction = (shift: number): [bigint, bigint] =>
    shift >= 0 ? [size, divisor << BigInt(shift)] : [size << BigInt(-shift), divisor];
  const estimate = bitLength(size) - bitLength(divisor);
  const [above, below] = fraction(estimate);
  const bits = value.exponent + estimate + (above >= below ? 1 : 0);
  if (bits < format.exponentMin) return { mantissa: 0n, exponent: 0 };
  const exponent = Math.max(bits - format.mantissaBits, format.exponentMin);
  if (bits > format.exponentMax) return "overflow";
  const mantissa = divideRounded(...fraction(exponent - value.exponent));
  if (bitLength(mantissa) + exponent > format.exponentMax) return "overflow";
  return { mantissa: value.mantissa < 0n ? -mantissa : mantissa, exponent };
}

/** Reads a decimal or hexadecimal number. Returns undefined for any other text. */
export function parseFinite(text: ByteString, format: FloatFormat): BinaryFloat | "overflow" | undefined {
  if (text.length > floatBytesMax) return undefined;
  const hex = hexadecimal.exec(text);
  const match = hex ?? decimal.exec(text);
  if (!match) return undefined;
  const [, sign, whole = "", fraction = "", power = "0"] = match;
  const size = BigInt((hex ? "0x" : "") + whole + fraction);
  const mantissa = sign === "-" ? -size : size;
  if (hex) {
    const exponent = Math.min(Math.max(Number(power), -1e6), 1e6) - 4 * fraction.length;
    return rounded({ mantissa, exponent }, format);
  }
  const exponent = Number(power) - fraction.length;
  // No format reaches these sizes, so the power of ten need not be computed.
  if (size === 0n || exponent + text.length < -5000) return { mantissa: 0n, exponent: 0 };
  if (exponent > 5000) return "overflow";
  const scale = 5n ** BigInt(Math.abs(exponent));
  return exponent < 0
    ? rounded({ mantissa, exponent }, format, scale)
    : rounded({ mantissa: mantissa * scale, exponent }, format);
}
