import { setTimeout as sleep } from "node:timers/promises";
import type { LevelWithSilent } from "pino";
import { DeniedError } from "../base/errors.js";
import type { Logger } from "../base/environment.js";
import type { Access } from "../security/access.js";
import { answeringUser } from "../security/roles.js";
import { NatsBus, type NatsOptions } from "../nats/bus.js";
import { openDaemonLog } from "./log.js";
import { descriptorLimit, httpLimitsWithin, redisLimitsWithin } from "./file-descriptors.js";
import { makeGlobalsPlain } from "./plain-globals.js";
import { runNode, type RunningNode, type RunOptions } from "./run-node.js";

export interface DaemonOptions extends Omit<RunOptions, "logger" | "auditLogger" | "connect"> {
  nats: string[];
  peerNats: string[];
  /** Reads the credentials and the CA. It is called again for each try to reconnect. */
  readAccess: () => Access;
  /** The file for the audit log. Without one, its lines are in the log. */
  auditFile?: string | undefined;
  logLevel: LevelWithSilent;
}

/** How long a node waits for its NATS server at the start, since the two are often started together. */
const connectTimeoutMs = 5000;
/** How long a node that has failed waits for its error message to be read, before it exits anyway. */
const exitTimeoutMs = 2000;

async function connectBus(servers: string[], name: string, readAccess: () => Access, logger: Logger): Promise<NatsBus> {
  let lastCode: string | undefined;
  const deadlineMs = performance.now() + connectTimeoutMs;
  const options: NatsOptions = {
    servers,
    name,
    ...readAccess(),
    reloadAccess: readAccess,
    timeoutMs: connectTimeoutMs,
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
export async function runDaemon({
  nats,
  peerNats,
  readAccess,
  auditFile,
  logLevel,
  ...options
}: DaemonOptions): Promise<RunningNode> {
  makeGlobalsPlain();
  const { name } = options;
  const { logger, auditLogger, drain } = openDaemonLog(name, logLevel, auditFile);
  const readAnsweringAccess = (): Access => {
    const { credentials, ca } = readAccess();
    return { ca, credentials: credentials && { ...credentials, user: answeringUser(credentials.user) } };
  };
  const connect: RunOptions["connect"] = (side) =>
    side === "peers"
      ? connectBus(peerNats, `${name} peers`, readAccess, logger)
      : connectBus(nats, `${name} clients`, readAnsweringAccess, logger);
  const limit = descriptorLimit();
  const redisLimits = options.redis && redisLimitsWithin(limit, options.http ? 1 / 3 : 1);
  const forRedis = redisLimits ? redisLimits.connectionsMax + redisLimits.handshakesMax : 0;
  const limits = options.http && httpLimitsWithin(limit - forRedis);
  if (limits)
    logger.warn({ limit, ...limits }, "HTTP takes fewer connections than usual; raise the limit on open files");
  const isSecured = readAccess().credentials !== undefined;
  const http = options.http && { limits, ...options.http, isSecured };
  const redis = options.redis && { limits: redisLimits, ...options.redis, isSecured };
  const fail = async (error: unknown): Promise<never> => {
    await drain();
    // The command exits only once standard error has taken the message, and its reader may never read.
    setTimeout(() => process.exit(), exitTimeoutMs).unref();
    throw error;
  };
  const node = await runNode({ ...options, http, redis, logger, auditLogger, connect }).catch(fail);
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
