/** The two forms of dpaxos that are compared with Redis. Each has `send`, as a client does, and `reset`. */
import { encodeReply } from "#dist/gateway/redis/resp/encoder.js";
import { commandNamed } from "#dist/kv/redis/command-table.js";
import { fitsArity } from "#dist/kv/redis/command.js";
import { wrongArity } from "#dist/kv/redis/errors.js";
import { errorReply, ok } from "#dist/kv/redis/reply.js";
import { parseReply } from "../resp-client.js";
import { RedisStore } from "../store.js";

const queued = { type: "status", text: "QUEUED" };
const aborted = errorReply("EXECABORT Transaction discarded because of previous errors.");

/** One partition's state machine, in this process. It queues a `MULTI` block as the server would. */
export function stateMachineTarget() {
  let store, protocol, block;

  function run(argv) {
    if (argv[0] === "multi") {
      block = [];
      return ok;
    }
    if (argv[0] === "exec") {
      const commands = block;
      block = undefined;
      return commands.includes(undefined) ? aborted : store.exec(commands);
    }
    if (!block) return store.run(...argv);
    const command = commandNamed(argv[0]);
    const fits = fitsArity(command, argv);
    block.push(fits ? argv : undefined);
    return fits ? queued : errorReply(wrongArity(command.name).message);
  }

  return {
    isServer: false,
    reset(version) {
      [store, protocol] = [new RedisStore(), version];
    },
    send(commands) {
      store.advance(Math.max(0, Date.now() - store.nowMs));
      return commands.map((argv) => parseReply(encodeReply(run(argv), protocol))[0]);
    },
    stop() {},
  };
}
