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
 * Keeps other processes out of `directory`, which LMDB alone would let in, and returns the way to unlock it.
 *
 * The lock is a listening socket in the directory. The kernel ends it with its process, however that dies, and it
 * also shows from another container that mounts the same volume. Each process listens first and looks for others
 * afterwards, so of two that start together at least one sees the other.
 */
export async function lockDirectory(directory: string): Promise<() => Promise<void>> {
  const descriptor = openSync(directory, "r");
  // A socket's path may have about a hundred bytes. On Linux an open directory has a short path, wherever it lies.
  const base = process.platform === "linux" ? `/proc/self/fd/${descriptor}` : directory;
  const own = `lock-${randomBytes(4).toString("hex")}`;
  const server = createServer((socket) => socket.destroy()).unref();
  const unlock = async (): Promise<void> => {
    await new Promise((resolve) => server.close(resolve));
    closeSync(descriptor);
  };
  try {
    await once(server.listen(join(base, own)), "listening");
    for (const other of readdirSync(directory).filter((name) => lockName.test(name) && name !== own)) {
      if (await isHeld(join(base, other))) {
        throw new InvalidArgumentError(`data directory ${directory} is in use by another node; give each its own`);
      }
      rmSync(join(directory, other), { force: true });
    }
  } catch (error) {
    await unlock();
    throw error;
  }
  return unlock;
}
