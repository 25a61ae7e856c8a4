/** The options of `SET` and `GETEX`. */
import type { ByteString } from "../../../base/byte-string.js";
import type { Argv } from "../command.js";
import { RedisError, syntaxError } from "../errors.js";
import { parseInt64 } from "../integers.js";
import type { Keyspace } from "../keyspace.js";
import { int64Max } from "../numbers.js";

const units = ["ex", "px", "exat", "pxat"] as const;

interface GivenExpiry {
  unit: (typeof units)[number];
  amount: ByteString;
}

interface SetOptions {
  condition?: "nx" | "xx";
  returnsOld?: true;
  expiry?: GivenExpiry | "keepttl" | "persist";
}

/** An option may be repeated, but not given with one that contradicts it. */
export function parseSetOptions(words: Argv, command: "set" | "getex"): SetOptions {
  const options: SetOptions = {};
  for (let index = 0; index < words.length; index++) {
    const word = words[index]?.toLowerCase();
    const unit = units.find((each) => each === word);
    const { condition = word, expiry } = options;
    const fitsExpiry = expiry === undefined || (typeof expiry === "object" ? expiry.unit : expiry) === word;
    if (command === "set" && (word === "nx" || word === "xx") && condition === word) options.condition = word;
    else if (command === "set" && word === "get") options.returnsOld = true;
    else if (!fitsExpiry) throw syntaxError();
    else if (command === "set" && word === "keepttl") options.expiry = word;
    else if (command === "getex" && word === "persist") options.expiry = word;
    else if (unit && index + 1 < words.length) options.expiry = { unit, amount: words[++index] ?? "" };
    else throw syntaxError();
  }
  return options;
}

export function invalidExpiry(command: string): RedisError {
  return new RedisError(`ERR invalid expire time in '${command}' command`);
}

export function expiryOf({ nowMs }: Keyspace, { unit, amount }: GivenExpiry, command: string): number {
  const given = parseInt64(amount);
  const atMs = given * (unit.startsWith("e") ? 1000n : 1n) + BigInt(unit.endsWith("at") ? 0 : nowMs);
  if (given <= 0n || atMs > int64Max) throw invalidExpiry(command);
  return Number(atMs);
}
