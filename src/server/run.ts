import { setTimeout as sleep } from "node:timers/promises";
import { destination, pino, stdTimeFunctions, type LevelWithSilent } from "pino";
import type { ClusterConfig } from "../cluster/config.js";
import { DeniedError, InvalidArgumentError } from "../errors.js";
import { defaultTuning } from "../protocol/tuning.js";
import type { Logger } from "../runtime/environment.js";
import { systemClock, systemRandom } from "../runtime/system.js";
import type { Access } from "../security/access.js";
import { answeringUser } from "../security/roles.js";
import { openDataDirectory } from "../storage/data-directory.js";
import { NatsBus, type NatsOptions } from "../transport/nats.js";
import { DiskWatch } from "./disk-watch.js";
import { serveHttp, type Address } from "./http.js";
import { Metrics } from "./metrics.js";
import { Node, type NodeOptions } from "./node.js";

export interface RunOptions {
  config: ClusterConfig;
  name: string;
  dataDir: string;
  http?: Address;
  nats: string[];
  peerNats: string[];
  access: Access;
  logLevel: LevelWithSilent;
}

export interface RunningNode {
  /** Hands over the partitions that the node leads, then closes everything. */
  stop(): Promise<void>;
  stopped: Promise<void>;
}

/** A node and its NATS server are often started together, so the node gives the server this long. */
const connectMsMax = 5000;
/** A disk that hangs must not keep the process from ending. */
const closeMsMax = 2000;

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

function createNode(options: NodeOptions, dataDir: string): Node {
  try {
    return new Node(options);
  } catch (error) {
    if (!(error instanceof InvalidArgumentError)) throw error;
    throw new InvalidArgumentError(`cannot use data directory ${dataDir}: ${error.message}`);
  }
}

/** Joins a node to the system's clock, LMDB, NATS and HTTP. It logs lines of JSON to standard output. */
export async function runNode({
  config,
  name,
  dataDir,
  http,
  nats,
  peerNats,
  access,
  logLevel,
}: RunOptions): Promise<RunningNode> {
  const formatters = { level: (level: string) => ({ level }) };
  // A log on a full disk is no reason to stop.
  const sink = destination({ sync: true }).on("error", () => undefined);
  const logger = pino({ level: logLevel, base: { node: name }, timestamp: stdTimeFunctions.isoTime, formatters }, sink);
  const closers: (() => unknown)[] = [];
  const close = async (): Promise<void> => {
    for (const closer of closers.splice(0).reverse())
      await Promise.race([closer(), sleep(closeMsMax, null, { ref: false })]);
  };
  try {
    const directory = await openDataDirectory(dataDir);
    closers.push(() => directory.close());
    const diskWatch = await DiskWatch.start(dataDir);
    closers.push((): void => diskWatch.close());
    const observer = new Metrics(logger, diskWatch);
    const environment = { clock: systemClock, random: systemRandom, disk: directory.disk, observer, logger };
    const node = createNode(
      { name, config, tuning: defaultTuning, vitals: () => observer.vitals, ...environment },
      dataDir,
    );
    closers.push((): void => node.store.close());

    const buses: NatsBus[] = [];
    const problem = (): string | null =>
      buses.length < 2 || buses.some((bus) => !bus.connected) ? `${name} is not connected to NATS` : node.problem;
    const server = http && (await serveHttp(http, (isReady) => observer.scrape(node, isReady), problem));
    closers.push((): void => server?.close().closeAllConnections());
    closers.push(() => Promise.all(buses.map((bus) => bus.close())));
    const peerBus = await connectBus(peerNats, `${name} peers`, access, logger);
    buses.push(peerBus);
    const credentials = access.credentials && { ...access.credentials, user: answeringUser(access.credentials.user) };
    const clientBus = await connectBus(nats, `${name} clients`, { ...access, credentials }, logger);
    buses.push(clientBus);
    node.start(peerBus, clientBus, () => logger.info({ state: node.status.state }, "started"));

    let asked = (): void => undefined;
    const stopped = new Promise<void>((resolve) => (asked = resolve))
      .then(() => new Promise<void>((resolve) => node.stop(resolve)))
      .then(close)
      .then(() => logger.info({}, "stopped"));
    const stop = (): Promise<void> => {
      asked();
      return stopped;
    };
    return { stop, stopped };
  } catch (error) {
    await close();
    throw error;
  }
}
