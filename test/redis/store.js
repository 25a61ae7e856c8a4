import { redisOperation } from "#dist/kv/redis/actions.js";
import { commandNamed } from "#dist/kv/redis/command-table.js";
import { keysOfCommand } from "#dist/kv/redis/command.js";
import { placeOf } from "#dist/kv/redis/key-names.js";
import { decodeReply } from "#dist/kv/redis/reply-codec.js";
import { Partition, startMs, write } from "../kv/partition.js";

function namesIn(commands) {
  const keys = commands.flatMap((argv) => (commandNamed(argv[0]) ? keysOfCommand(commandNamed(argv[0]), argv) : []));
  return [...new Set(keys)].map((key) => placeOf(key).name);
}

/** Runs Redis commands on one state machine, so all keys must have one tag, or none. Arguments are byte strings. */
export class RedisStore {
  partition = new Partition();
  nowMs = startMs;
  /** Keys that commands may use without naming them, as `SORT` does with a pattern. */
  otherKeys = [];
  #sequence = 0;

  run(...args) {
    const argv = args.map(String);
    if (commandNamed(argv[0])?.flags.includes("write")) return this.pipeline([argv])[0];
    return this.read("pipeline", this.#namesIn([argv]), [argv])[0];
  }

  pipeline(commands, fields) {
    return this.#outputOf(
      this.write([{ ...redisOperation("pipeline", this.#namesIn(commands), commands), ...fields }]),
    );
  }

  /** Runs a `MULTI` block. A watch is a key's name, its revision, and the partition's revision. */
  exec(commands, watches = []) {
    const names = [...this.#namesIn(commands), ...watches.map(([name]) => name)];
    return this.#outputOf(this.write([redisOperation("block", names, [commands, watches])]));
  }

  read(action, names, input) {
    const transaction = { checks: [], ops: [redisOperation(action, names, input)] };
    const keys = this.partition.machine.dueKeys(transaction, this.nowMs);
    if (keys.length > 0) this.partition.apply([{ type: "expire", keys, count: 0 }], { timeMs: this.nowMs });
    return this.#outputOf(this.partition.machine.read(transaction, this));
  }

  /** Applies a write of any operations, and returns its outcome. */
  write(ops) {
    const sequence = ++this.#sequence;
    const command = write("redis", sequence, ops, { stamp: this.nowMs, released: sequence });
    return this.partition.run(command, { timeMs: this.nowMs });
  }

  advance(ms) {
    this.nowMs += ms;
  }

  #namesIn(commands) {
    return [...namesIn(commands), ...this.otherKeys.map((key) => placeOf(key).name)];
  }

  #outputOf(outcome) {
    if (outcome.type !== "txn") throw new Error(`the operation ended with ${JSON.stringify(outcome)}`);
    return decodeReply(outcome.results[0].output);
  }
}
