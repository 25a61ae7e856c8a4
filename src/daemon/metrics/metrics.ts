import type { TimedStep } from "../../paxos/ports.js";
import type { Logger } from "../../base/environment.js";
import { readPackageVersion } from "../../base/package-version.js";
import { earliestEnds, type CertificateEnd } from "../../wire/certificate-ends.js";
import type { DiskUsageMonitor } from "../disk-usage.js";
import { registerEvents } from "./events.js";
import { Gauges } from "./gauges.js";
import { processRegistry } from "./process.js";
import { registerRedis } from "./redis.js";
import { Registry } from "./registry.js";
import { DurationHistogram, NamedCounts } from "./accumulators.js";
import type { RedisServer } from "../../gateway/redis/server.js";
import type { Node } from "../../node/node.js";
import type { Vitals } from "../../node/status.js";
import type { DropReason, NodeEvent, Observer } from "../../node/observer.js";

/** How long a scrape waits for the partitions to be counted. */
const countMsMax = 2000;

/** A node counts as overloaded for this long after it has told a request to wait. */
const overloadMemoryMs = 10_000;

/** The counts of the answers to one type of request, and the durations of those that succeeded. */
interface RequestStats {
  answers: NamedCounts;
  timed?: { answer: string; durations: DurationHistogram };
}

/** A node's metrics. No label names a partition, a key or a client. */
export class Metrics implements Observer {
  /** Gives the ends of the certificates on which the node depends. */
  readCertificates: () => CertificateEnd[] = () => [];
  redisPort: RedisServer["host"] | undefined;
  readonly #registry = new Registry();
  readonly #process = processRegistry();
  readonly #logger: Logger;
  readonly #disk: DiskUsageMonitor;
  readonly #version = readPackageVersion();
  readonly #gauges = new Gauges(this.#registry);
  readonly #events = new NamedCounts<NodeEvent>();
  readonly #requests = new Map<string, RequestStats>();
  readonly #sent = new NamedCounts<string>(["accept", "accepted"]);
  readonly #dropped = new NamedCounts<DropReason>(["damaged", "newer_format", "misaddressed", "no_room"]);
  readonly #diskFaults = new NamedCounts(["commit_failed", "record_repaired"]);
  readonly #syncs = this.#addHistogram("dpaxos_sync_duration_seconds", "One commit to the disk.");
  readonly #steps: Record<TimedStep, DurationHistogram> = {
    election: this.#addHistogram(
      "dpaxos_election_duration_seconds",
      "From a winner's declaration to its last promise.",
    ),
    handoff: this.#addHistogram("dpaxos_handoff_duration_seconds", "From a successor's claim until it has the ballot."),
  };
  readonly #updateRedis = registerRedis(this.#registry, () => this.redisPort);
  #overloadedAtMs = -Infinity;
  #isDiskFailing = false;
  #warnedOfFormat = false;

  constructor(logger: Logger, disk: DiskUsageMonitor) {
    this.#logger = logger;
    this.#disk = disk;
    const writes = this.#addHistogram("dpaxos_write_duration_seconds", "From a write's arrival to its result.");
    const reads = this.#addHistogram(
      "dpaxos_read_duration_seconds",
      "From a read's or a list's arrival to its result.",
    );
    this.#registerRequest("write", "txn", writes);
    this.#registerRequest("read", "txn", reads);
    this.#registerRequest("list", "page", reads);
    this.#registerRequest("locate", "located");

    const requests = { name: "dpaxos_requests_total", help: "Clients' requests.", labelNames: ["request", "answer"] };
    this.#registry.addCounter(requests, () =>
      [...this.#requests].flatMap(([request, { answers }]) => answers.samples("answer", { request })),
    );
    this.#registerCounter(
      this.#sent,
      "dpaxos_peer_messages_sent_total",
      "type",
      "Messages to other nodes, without heartbeats.",
    );
    this.#registerCounter(this.#dropped, "dpaxos_messages_dropped_total", "reason", "Messages that were not taken.");
    this.#registerCounter(
      this.#diskFaults,
      "dpaxos_disk_faults_total",
      "kind",
      "Failed commits, and records that were repaired.",
    );
    registerEvents(this.#registry, this.#events);
  }

  get vitals(): Vitals {
    const overloaded = performance.now() - this.#overloadedAtMs < overloadMemoryMs;
    const ends = earliestEnds(this.readCertificates());
    return {
      version: this.#version,
      disk: this.#disk.usage,
      overloaded,
      certificates: ends.length > 0 ? ends : undefined,
    };
  }

  /** Everything, in Prometheus's text format. */
  async scrape(node: Node, isReady: boolean): Promise<string> {
    await new Promise((resolve) => node.countPartitions(countMsMax, resolve));
    this.#updateRedis();
    this.#gauges.update(node, isReady, this.vitals);
    return (await Promise.all([this.#registry.metrics(), this.#process.metrics()])).join("\n");
  }

  count(event: NodeEvent): void {
    this.#events.add(event);
  }

  timed(step: TimedStep, durationMs: number): void {
    this.#steps[step].add(durationMs);
  }

  answered(request: string, answer: string, durationMs: number): void {
    let requests = this.#requests.get(request);
    if (!requests) this.#requests.set(request, (requests = { answers: new NamedCounts() }));
    requests.answers.add(answer);
    if (answer === requests.timed?.answer) requests.timed.durations.add(durationMs);
    else if (answer === "overloaded") this.#overloadedAtMs = performance.now();
  }

  sent(message: string, count = 1): void {
    this.#sent.add(message, count);
  }

  dropped(reason: DropReason): void {
    this.#dropped.add(reason);
    if (reason !== "newer_format" || this.#warnedOfFormat) return;
    this.#warnedOfFormat = true;
    this.#logger.warn({}, "messages in a newer wire format are being dropped; upgrade this node");
  }

  synced(durationMs: number): void {
    this.#syncs.add(durationMs);
    if (this.#isDiskFailing) this.#logger.info({}, "the disk takes writes again");
    this.#isDiskFailing = false;
  }

  commitFailed(error: Error): void {
    this.#diskFaults.add("commit_failed");
    if (!this.#isDiskFailing)
      this.#logger.error({ cause: error.message }, "the disk refuses writes; this node is down until it takes them");
    this.#isDiskFailing = true;
  }

  recordRepaired(): void {
    this.#diskFaults.add("record_repaired");
    this.#logger.warn({}, "a damaged record was rewritten from its second copy");
  }

  /**
   * Starts a request's series at zero. Prometheus's `rate` misses the increase with which a series first appears, and
   * alerts use these.
   */
  #registerRequest(request: string, success: string, durations?: DurationHistogram): void {
    const answers = new NamedCounts([success, "unavailable", "overloaded"]);
    this.#requests.set(request, { answers, timed: durations && { answer: success, durations } });
  }

  #registerCounter<Name extends string>(tally: NamedCounts<Name>, name: string, label: string, help: string): void {
    this.#registry.addCounter({ name, help, labelNames: [label] }, () => tally.samples(label));
  }

  #addHistogram(name: string, help: string): DurationHistogram {
    return new DurationHistogram(this.#registry, { name, help });
  }
}
