/**
 * The Unix socket of a running cluster's directory. Only one process can listen on it, so it locks the directory. It
 * also takes requests: one line in, and one line of JSON out.
 */
import { createHash } from "node:crypto";
import { once } from "node:events";
import { chmodSync, existsSync, realpathSync, rmSync } from "node:fs";
import { type Socket, connect, createServer } from "node:net";
import { join, resolve } from "node:path";
import { z } from "zod";
import { DPaxosError, InvalidArgumentError, UnavailableError, errorCodes, errorOf, messageOf } from "../base/errors.js";

const responseSchema = z.object({ error: z.object({ code: z.enum(errorCodes), message: z.string() }).optional() });
type ControlResponse = z.infer<typeof responseSchema>;

/** The longest path of a Unix socket: macOS allows 103 bytes and Linux 107. A longer one is silently truncated. */
const socketPathBytesMax = 103;
const lineLengthMax = 64 << 10;
const connectionsMax = 64;
/** Longer than the testbed waits for a process that it starts. */
const responseTimeoutMs = 150_000;

export interface ControlSocket {
  close(): Promise<void>;
}

/** Carries out one request. The line is undefined if the caller has sent none. What it throws goes to the caller. */
type RequestHandler = (line: string | undefined) => Promise<void>;

/** Locks `dir` for this process until `close`, and passes each request that arrives to `handle`. */
export async function openControlSocket(dir: string, handle: RequestHandler): Promise<ControlSocket> {
  const path = socketPath(dir);
  const callers = new Set<Socket>();
  const server = createServer((socket) => {
    callers.add(socket);
    socket.on("close", () => callers.delete(socket));
    void respond(socket, handle).then((reply) => socket.end(JSON.stringify(reply) + "\n"));
  });
  server.maxConnections = connectionsMax;

  const listen = (): Promise<unknown> => once(server.listen(path), "listening");
  try {
    await listen().catch(async (error: unknown) => {
      if ((error as NodeJS.ErrnoException).code !== "EADDRINUSE") throw error;
      const owner = await dial(path);
      owner?.destroy();
      if (owner)
        throw new InvalidArgumentError(
          `${dir} is in use by another dpaxos dev or embedded cluster; stop it, or choose another directory`,
        );
      // A process that was killed has left its socket behind.
      rmSync(path, { force: true });
      await listen();
    });
    chmodSync(path, 0o600);
  } catch (error) {
    server.close();
    if (error instanceof DPaxosError) throw error;
    throw new InvalidArgumentError(`${dir} cannot be locked: ${messageOf(error)}; choose another directory`);
  }
  return {
    async close() {
      for (const socket of callers) socket.destroy();
      await once(server.close(), "close");
    },
  };
}

/** Sends a request to the cluster that runs in `dir`, and resolves once that has carried it out. */
export async function sendControlRequest(dir: string, request: object): Promise<void> {
  const where = resolve(dir);
  const socket = await dial(socketPath(where)).catch((error: unknown) => {
    throw new UnavailableError(`the cluster in ${where} cannot be reached: ${messageOf(error)}; act as its owner`);
  });
  if (socket === undefined) {
    throw new UnavailableError(`no cluster is running in ${where}; start one with dpaxos dev, or name its --dir`);
  }
  socket.write(JSON.stringify(request) + "\n");
  const line = await readLine(socket);
  socket.destroy();
  if (line === undefined) throw new UnavailableError(`the dpaxos dev in ${where} did not answer; see if it still runs`);
  const { error } = responseSchema.parse(JSON.parse(line));
  if (error) throw errorOf(error.code, error.message);
}

async function respond(socket: Socket, handle: RequestHandler): Promise<ControlResponse> {
  try {
    await handle(await readLine(socket));
    return {};
  } catch (error) {
    return { error: { code: error instanceof DPaxosError ? error.code : "UNAVAILABLE", message: messageOf(error) } };
  }
}

function socketPath(dir: string): string {
  const real = existsSync(dir) ? realpathSync(dir) : dir;
  const inside = join(real, "control.sock");
  if (Buffer.byteLength(inside) <= socketPathBytesMax) return inside;
  // The fallback avoids TMPDIR, which may be long itself, and may differ between two terminals.
  return `/tmp/dpaxos-${createHash("sha256").update(real).digest("hex").slice(0, 32)}.sock`;
}

/** A connection, or undefined if no one listens at `path`. */
async function dial(path: string): Promise<Socket | undefined> {
  const socket = connect(path);
  try {
    await once(socket, "connect");
    return socket;
  } catch (error) {
    if (["ENOENT", "ENOTDIR", "ECONNREFUSED"].includes((error as NodeJS.ErrnoException).code ?? "")) return undefined;
    throw error;
  }
}

/** The first line, or undefined if the connection ends without one. */
function readLine(socket: Socket): Promise<string | undefined> {
  return new Promise((settle) => {
    let received = "";
    socket.setEncoding("utf8").setTimeout(responseTimeoutMs, () => socket.destroy());
    socket.on("error", () => undefined).on("close", () => settle(undefined));
    socket.on("data", (chunk: string) => {
      received += chunk;
      if (received.length > lineLengthMax) socket.destroy();
      else if (received.includes("\n")) settle(received.slice(0, received.indexOf("\n")));
    });
  });
}
