import { createExecutor } from "#dist/gateway/redis/connection-executor.js";

/** Runs Redis commands in order over a `Session`, which needs no Redis port. It throws the first error. */
export async function runRedis(session, commands) {
  const executor = createExecutor(() => session);
  const replies = await Promise.all(commands.map((argv) => new Promise((resolve) => executor.run(argv, resolve))));
  const failure = replies.find((reply) => reply?.type === "error");
  if (failure) throw new Error(failure.text);
  return replies;
}
