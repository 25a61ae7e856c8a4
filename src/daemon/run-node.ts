import { setTimeout as sleep } from "node:timers/promises";
import type { SessionBus } from "../sdk/session.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import { InvalidArgumentError } from "../base/errors.js";
import { defaultTuning } from "../model/tuning.js";
import type { Bus, Logger } from "../base/environment.js";
import { systemClock, systemRandom } from "../base/system.js";
import { openDataDirectory } from "../storage/data-directory.js";
import type { CertificateEnd } from "../wire/certificate-ends.js";
import { DiskUsageMonitor } from "./disk-usage.js";
import { ClusterFileCheck } from "./cluster-file-check.js";
import type { Backend } from "../gateway/backend.js";
import { serveHttp, type Address, type HttpOptions, type ServedNode } from "../gateway/http/server.js";
import type { RedisOptions } from "../gateway/redis/server.js";
import { Metrics } from "./metrics/metrics.js";
import { metricsContentType } from "./metrics/registry.js";
import { Node, type NodeOptions } from "../node/node.js";

type NodeBus = SessionBus & { readonly certificateEnds?: CertificateEnd[] };

export interface RunOptions {
  config: ClusterConfig;
  /** The file that `config` was read from, if any. The node warns when that is edited. */
  configPath?: string;
  name: string;
  /** The node's machine, in place of the cluster file's. */
  machine?: string;
  dataDir: string;
  http?: HttpOptions;
  redis?: RedisOptions;
  /** How long the node may take to hand off its partitions when it stops. */
  stopTimeoutMs?: number;
  logger: Logger;
  /** Where the audit log goes, if not to `logger`. */
  auditLogger?: Pick<Logger, "info">;
  /** Requests that take at least this long are logged. */
  slowMs?: number | undefined;
  /** A node has one connection for its peers and one for its clients. */
  connect: (side: "peers" | "clients") => Promise<Bus & NodeBus>;
}

export interface RunningNode {
  /** The address at which the node listens for HTTP, if it does. For port 0 it has the port that the system chose. */
  http?: Address;
  /** The same for Redis clients. */
  redis?: Address;
  /** Hands off the partitions that the node leads, then closes everything. */
  stop(): Promise<void>;
  stopped: Promise<void>;
}

/** How long each step of closing may take, so that a disk that hangs cannot keep the process from ending. */
const closeTimeoutMs = 2000;

function createNode(options: NodeOptions, dataDir: string): Node {
  try {
    return new Node(options);
  } catch (error) {
    if (!(error instanceof InvalidArgumentError)) throw error;
    throw new InvalidArgumentError(`cannot use data directory ${dataDir}: ${error.message}`);
  }
}

function hearsNoPeer({ member }: Node): boolean {
  if (!member) return false;
  const { self, topology } = member.cluster;
  return topology.nodes.length > 1 && topology.nodes.every((each) => each === self || !member.detector.isUp(each));
}

/** Runs a node on the system's clock, a data directory, the given network and, if asked, ports for HTTP and Redis. */
export async function runNode({
  config,
  configPath,
  name,
  machine,
  dataDir,
  http,
  redis,
  stopTimeoutMs,
  logger,
  auditLogger,
  slowMs,
  connect,
}: RunOptions): Promise<RunningNode> {
  const closers: (() => unknown)[] = [];
  const close = async (): Promise<void> => {
    for (const closer of closers.splice(0).reverse())
      await Promise.race([closer(), sleep(closeTimeoutMs, null, { ref: false })]);
  };
  try {
    const directory = await openDataDirectory(dataDir);
    closers.push(() => directory.close());
    const diskUsage = await DiskUsageMonitor.start(dataDir);
    closers.push((): void => diskUsage.close());
    const observer = new Metrics(logger, diskUsage);
    const fileCheck: ClusterFileCheck = new ClusterFileCheck({ config, configPath, name, logger }, () => node.member);
    closers.push((): void => fileCheck.close());
    const environment = { clock: systemClock, random: systemRandom, disk: directory.disk, observer, logger };
    const node = createNode(
      {
        name,
        machine,
        config,
        tuning: defaultTuning,
        slowMs,
        auditLogger,
        vitals: () => observer.vitals,
        reportFile: fileCheck.report,
        ...environment,
      },
      dataDir,
    );
    closers.push((): void => node.store.close());

    const buses: NodeBus[] = [];
    const problem = (): string | null => {
      if (buses.length < 2 || buses.some((bus) => !bus.connected)) return `${name} is not connected to NATS`;
      return node.member?.health.isStopping ? `${name} is stopping` : node.problem;
    };
    const scrape: ServedNode["scrape"] = async (isReady) => ({
      contentType: metricsContentType,
      body: await observer.scrape(node, isReady),
    });
    const openBackend = async (): Promise<Backend> =>
      new (await import("../gateway/node-backend.js")).NodeBackend(node);
    const countRejection = (request: string, answer: string): void => observer.answered(request, answer, 0);
    const isCutOff = (): boolean => hearsNoPeer(node);
    const server = http && (await serveHttp(http, { logger, problem, isCutOff, scrape, openBackend, countRejection }));
    closers.push(() => server?.close());
    const redisServer =
      redis && (await (await import("../gateway/redis/server.js")).serveRedis(redis, { name, node, logger, problem }));
    closers.push(() => redisServer?.close());
    observer.redisPort = redisServer?.host;
    const certificate = server?.certificate ?? redisServer?.certificate;
    observer.readCertificates = () => [
      ...buses.flatMap((bus) => bus.certificateEnds ?? []),
      ...(certificate ? [{ kind: "http" as const, endsAtMs: certificate.endsAt.getTime() }] : []),
    ];
    closers.push(() => Promise.all(buses.map((bus) => bus.close())));
    const peerBus = await connect("peers");
    buses.push(peerBus);
    const clientBus = await connect("clients");
    buses.push(clientBus);
    node.start(peerBus, clientBus, () => logger.info({ state: node.state }, "started"));

    let requestStop = (): void => undefined;
    const stopped = new Promise<void>((resolve) => (requestStop = resolve))
      // A node that is stopping takes no calls, and ends its own with an unknown outcome.
      .then(() => redisServer?.drain())
      .then(() => new Promise<void>((resolve) => node.stop(resolve, stopTimeoutMs)))
      .then(close)
      .then(() => logger.info({}, "stopped"));
    const stop = (): Promise<void> => {
      requestStop();
      return stopped;
    };
    return { http: server?.address, redis: redisServer?.address, stop, stopped };
  } catch (error) {
    await close();
    throw error;
  }
}
