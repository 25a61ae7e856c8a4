/** The two forms of dpaxos that are compared with Redis. Each has `send`, as a client does, and `reset`. */
import { encodeReply } from "#dist/gateway/redis/resp/encoder.js";
import { commandNamed } from "#dist/kv/redis/command-table.js";
import { usageError } from "#dist/kv/redis/command.js";
import { errorReply, ok } from "#dist/kv/redis/reply.js";
import { startCluster } from "../../support/cluster.js";
import { connectResp, parseReply } from "../resp-client.js";
import { RedisStore } from "../store.js";

const queued = { type: "status", text: "QUEUED" };
const aborted = errorReply("EXECABORT Transaction discarded because of previous errors.");

/** One partition's state machine, in this process. It queues a `MULTI` block as the server would. */
export function stateMachineTarget() {
  let store, protocol, block;
  /** Every argument so far, and so every element that a collection can hold. */
  let texts;

  /** An operation must name the keys that the patterns of `SORT` lead to. The server finds them by trying. */
  function nameOtherKeys(commands) {
    const sorts = commands.filter((argv) => commandNamed(argv[0]).usesOtherKeys?.(argv));
    const patterns = new Set(sorts.flat().filter((arg) => arg.includes("*")));
    store.otherKeys = [...patterns].flatMap((pattern) => {
      const [before, after] = pattern.replace(/->.+/, "").split("*");
      return [...texts].map((text) => before + text + after);
    });
  }

  function run(argv) {
    if (argv[0] === "multi") {
      block = [];
      return ok;
    }
    if (argv[0] === "exec") {
      const commands = block;
      block = undefined;
      if (commands.includes(undefined)) return aborted;
      nameOtherKeys(commands);
      return store.exec(commands);
    }
    for (const arg of argv) texts.add(arg);
    if (!block) {
      nameOtherKeys([argv]);
      return store.run(...argv);
    }
    const error = usageError(commandNamed(argv[0]), argv);
    block.push(error ? undefined : argv);
    return error ? errorReply(error.message) : queued;
  }

  return {
    isServer: false,
    reset(version) {
      store?.partition.checkRows();
      [store, protocol, texts] = [new RedisStore(), version, new Set([""])];
      store.nowMs = Date.now();
    },
    send(commands) {
      store.advance(Math.max(0, Date.now() - store.nowMs));
      const replies = commands.map((argv) => parseReply(encodeReply(run(argv), protocol))[0]);
      store.partition.reload();
      return replies;
    },
    stop() {},
  };
}

/** The Redis port of one node of a real cluster. */
export async function serverTarget() {
  const cluster = await startCluster();
  const [{ redis }] = Object.values(cluster.testbed.manifest().nodes);
  const client = await connectResp(Number(new URL(redis).port)).catch(async (error) => {
    await cluster.stop();
    throw error;
  });
  return {
    isServer: true,
    async reset(protocol) {
      const [flushed] = await client.send([["flushall"], ["hello", protocol]]);
      if (flushed !== "+OK") throw new Error(`FLUSHALL answered ${flushed}`);
    },
    send: client.send,
    async stop() {
      client.close();
      await cluster.stop();
    },
  };
}
