/**
 * Prepares the process's raw arguments for yargs, so that keys and values reach a command exactly as they were typed.
 */
import { isUtf8 } from "node:buffer";
import { existsSync, readFileSync } from "node:fs";
import { InvalidArgumentError } from "../../base/errors.js";

/** Prefixed to a word to keep yargs from interpreting it. No real argument can contain a NUL. */
const escapePrefix = "\0";
const repeatableFlags = new Set([
  "--server",
  "--nats",
  "--peer-nats",
  "--client",
  "--operator",
  "--peer",
  "--revoke",
  "--host",
  "--backup",
]);

/**
 * The arguments after the program's name. Throws for one that is not UTF-8: Node replaces such bytes with U+FFFD, so
 * two different keys could become one. Only Linux lets us check the original bytes.
 */
export function processArguments(): string[] {
  const words = process.argv.slice(2);
  const original = "/proc/self/cmdline";
  if (words.some((word) => word.includes("\ufffd")) && existsSync(original) && !isUtf8(readFileSync(original))) {
    throw new InvalidArgumentError("an argument is not valid UTF-8; convert it, or give a value on standard input");
  }
  return words;
}

/** Whether `--json` was given. This reads the raw words, as an error may come before yargs has parsed them. */
export function asksForJson(words: string[]): boolean {
  return words.find((word) => ["--", "--json", "--json=true"].includes(word))?.startsWith("--json") ?? false;
}

/**
 * Escapes the operands that yargs would not pass on as they were typed. yargs drops a lone dash, strips quotes, takes
 * `help` for a request and `true` for the value of the flag before it, and fills no operand from behind `--`.
 */
export function escapeArguments(words: string[]): string[] {
  const end = words.includes("--") ? words.indexOf("--") : words.length;
  const flags = new Set<string>();
  const before = words.slice(0, end).map((word, index) => {
    if (word === "-h") return "--help";
    if (!/^--?[A-Za-z]/.test(word)) {
      return index > 0 && /^(-|["']|(help|true|false|)$)/.test(word) ? escapePrefix + word : word;
    }
    const [flag = word] = word.split("=");
    if (flags.has(flag) && !repeatableFlags.has(flag))
      throw new InvalidArgumentError(`${flag} is given twice; keep one`);
    flags.add(flag);
    // Ahead of the command, yargs does not know yet that this flag takes no value.
    if (word === "--json") return "--json=true";
    return word.replace(/^([^=]+=)(?=["'])/, `$1${escapePrefix}`);
  });
  return [...before, ...words.slice(end + 1).map((word) => escapePrefix + word)];
}

/** Removes the escapes. This runs after yargs has assigned the words and before it validates them. */
export function unescapeArguments(parsed: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(parsed)) parsed[name] = unescapeValue(value);
}

function unescapeValue(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(unescapeValue);
  return typeof value === "string" && value.startsWith(escapePrefix) ? value.slice(escapePrefix.length) : value;
}
