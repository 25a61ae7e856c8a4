import { isUtf8 } from "node:buffer";
import { existsSync, readFileSync } from "node:fs";
import { InvalidArgumentError } from "../../base/errors.js";

/** No argument of a process can hold a NUL, so this marks text without ambiguity. */
const shield = "\0";
const repeatable = new Set([
  "--server",
  "--nats",
  "--peer-nats",
  "--client",
  "--operator",
  "--peer",
  "--revoke",
  "--host",
]);

/** Node puts U+FFFD for bytes that are not UTF-8, so two keys would become one. Linux still has the bytes. */
export function processArguments(): string[] {
  const words = process.argv.slice(2);
  const original = "/proc/self/cmdline";
  if (words.some((word) => word.includes("\ufffd")) && existsSync(original) && !isUtf8(readFileSync(original))) {
    throw new InvalidArgumentError("an argument is not valid UTF-8; convert it, or give a value on standard input");
  }
  return words;
}

/** It reads the words themselves, as an error may come before yargs has parsed them. */
export function asksForJson(words: string[]): boolean {
  return words.find((word) => ["--", "--json", "--json=true"].includes(word))?.startsWith("--json") ?? false;
}

/**
 * Marks the operands that yargs would not pass on as they were typed. It drops a lone dash, strips quotes, takes
 * `help` for a request and `true` for the value of the flag before it, and fills no operand from behind `--`.
 */
export function shieldArguments(words: string[]): string[] {
  const end = words.includes("--") ? words.indexOf("--") : words.length;
  const flags = new Set<string>();
  const before = words.slice(0, end).map((word, index) => {
    if (word === "-h") return "--help";
    if (!/^--?[A-Za-z]/.test(word)) {
      return index > 0 && /^(-|["']|(help|true|false|)$)/.test(word) ? shield + word : word;
    }
    const [flag = word] = word.split("=");
    if (flags.has(flag) && !repeatable.has(flag)) throw new InvalidArgumentError(`${flag} is given twice; keep one`);
    flags.add(flag);
    // Ahead of the command, yargs does not know yet that this flag takes no value.
    if (word === "--json") return "--json=true";
    return word.replace(/^([^=]+=)(?=["'])/, `$1${shield}`);
  });
  return [...before, ...words.slice(end + 1).map((word) => shield + word)];
}

/** Takes the marks off again, once yargs has sorted the words and before it checks them. */
export function unshieldArguments(parsed: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(parsed)) parsed[name] = unshield(value);
}

function unshield(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(unshield);
  return typeof value === "string" && value.startsWith(shield) ? value.slice(shield.length) : value;
}
