import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { closeSync, openSync, readdirSync, rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { InvalidArgumentError } from "../base/errors.js";

const lockName = /^lock-[0-9a-f]+$/;

async function isHeld(socketPath: string): Promise<boolean> {
  const socket = connect(socketPath);
  try {
    await once(socket, "connect");
    return true;
  } catch (error) {
    const code = error instanceof Error && "code" in error ? error.code : undefined;
    return code !== "ECONNREFUSED" && code !== "ENOENT";
  } finally {
    socket.destroy();
  }
}

/**
 * Locks a data directory against other processes, which LMDB alone would let in. Returns a function that unlocks it.
 *
 * The lock is a listening socket in the data directory. The kernel closes it when its process ends, however that
 * happens, and it is also visible from another container that mounts the same volume. Each process listens first and
 * looks for other locks afterwards, so of two that start together at least one sees the other.
 */
export async function lockDataDirectory(dir: string): Promise<() => Promise<void>> {
  const descriptor = openSync(dir, "r");
  // A socket's path is limited to about 100 bytes. On Linux, /proc gives any open folder a short path.
  const base = process.platform === "linux" ? `/proc/self/fd/${descriptor}` : dir;
  const own = `lock-${randomBytes(4).toString("hex")}`;
  const server = createServer((socket) => socket.destroy()).unref();
  const unlock = async (): Promise<void> => {
    await new Promise((resolve) => server.close(resolve));
    closeSync(descriptor);
  };
  try {
    await once(server.listen(join(base, own)), "listening");
    for (const other of readdirSync(dir).filter((name) => lockName.test(name) && name !== own)) {
      if (await isHeld(join(base, other))) {
        throw new InvalidArgumentError(`data directory ${dir} is in use by another node; give each its own`);
      }
      rmSync(join(dir, other), { force: true });
    }
  } catch (error) {
    await unlock();
    throw error;
  }
  return unlock;
}
