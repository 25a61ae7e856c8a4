import { setTimeout as sleep } from "node:timers/promises";
import type { LevelWithSilent } from "pino";
import { DeniedError } from "../base/errors.js";
import type { Logger } from "../base/environment.js";
import type { Access } from "../security/access.js";
import { answeringUser } from "../security/roles.js";
import { NatsBus, type NatsOptions } from "../nats/bus.js";
import { openDaemonLog } from "./log.js";
import { descriptorLimit, httpBoundsWithin } from "./file-descriptors.js";
import { runNode, type RunningNode, type RunOptions } from "./run-node.js";

export interface DaemonOptions extends Omit<RunOptions, "logger" | "connect"> {
  nats: string[];
  peerNats: string[];
  access: Access;
  logLevel: LevelWithSilent;
}

/** A node and its NATS server are often started together, so the node gives the server this long. */
const connectMsMax = 5000;
/** A node that has failed gives the reader of its last words this long. */
const exitMsMax = 2000;

async function connectBus(servers: string[], name: string, access: Access, logger: Logger): Promise<NatsBus> {
  let lastCode: string | undefined;
  const deadlineMs = performance.now() + connectMsMax;
  const options: NatsOptions = {
    servers,
    name,
    ...access,
    timeoutMs: connectMsMax,
    // A node that has thrown may be in any state. Ending the process is safe, and going on is not.
    onError: (error: unknown): never => {
      logger.error({ err: error }, "the node has failed");
      process.exit(70);
    },
    onDenied: (subject): never => {
      logger.error(
        { connection: name, subject },
        "NATS keeps this node from its subjects; give it a peer's credentials",
      );
      process.exit(3);
    },
    onChange: (problem) => {
      if (problem?.code === lastCode) return;
      lastCode = problem?.code;
      logger.warn({ connection: name, cause: problem?.message }, problem ? "NATS is lost" : "NATS is back");
    },
  };
  for (;;) {
    try {
      return await NatsBus.connect(options);
    } catch (error) {
      if (error instanceof DeniedError || performance.now() > deadlineMs) throw error;
      await sleep(100);
    }
  }
}

/** Runs a node that has the process to itself, on NATS. It logs lines of JSON to standard output. */
export async function runDaemon({ nats, peerNats, access, logLevel, ...options }: DaemonOptions): Promise<RunningNode> {
  const { name } = options;
  const { logger, drain } = openDaemonLog(name, logLevel);
  const credentials = access.credentials && { ...access.credentials, user: answeringUser(access.credentials.user) };
  const connect: RunOptions["connect"] = (side) =>
    side === "peers"
      ? connectBus(peerNats, `${name} peers`, access, logger)
      : connectBus(nats, `${name} clients`, { ...access, credentials }, logger);
  const limit = descriptorLimit();
  const bounds = options.http && httpBoundsWithin(limit);
  if (bounds)
    logger.warn({ limit, ...bounds }, "HTTP takes fewer connections than usual; raise the limit on open files");
  const http = options.http && { bounds, ...options.http, isSecured: access.credentials !== undefined };
  const fail = async (error: unknown): Promise<never> => {
    await drain();
    // The command waits until standard error has taken the cause, and its reader may never read.
    setTimeout(() => process.exit(), exitMsMax).unref();
    throw error;
  };
  const node = await runNode({ ...options, http, logger, connect }).catch(fail);
  const stopped = node.stopped.then(drain, fail);
  return {
    ...node,
    stopped,
    stop: () =>
      node.stop().then(
        () => stopped,
        () => stopped,
      ),
  };
}
