import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from "prom-client";
import type { Logger } from "../runtime/environment.js";
import type { Node } from "./node.js";
import type { DropReason, NodeEvent, Observer } from "./observer.js";

const buckets = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5];

/** prom-client works a label set's key out on every call, so hot counts gather here until they are scraped. */
class Tally {
  readonly #counts = new Map<string, number>();

  constructor(registry: Registry, name: string, help: string, labelNames: string[]) {
    const counts = this.#counts;
    new Counter({
      name,
      help,
      labelNames,
      registers: [registry],
      collect(): void {
        for (const [key, count] of counts) this.labels(...key.split(" ")).inc(count);
        counts.clear();
      },
    });
  }

  /** `key` is the labels' values with spaces between them. */
  add(key: string): void {
    this.#counts.set(key, (this.#counts.get(key) ?? 0) + 1);
  }
}

/** A node's metrics. No label names a partition, a key or a client. */
export class Metrics implements Observer {
  readonly registry = new Registry();
  readonly #logger: Logger;
  readonly #events = new Tally(this.registry, "dpaxos_events_total", "Elections, moves, reads and the like.", [
    "event",
  ]);
  readonly #requests = new Tally(this.registry, "dpaxos_requests_total", "Clients' requests.", ["request", "answer"]);
  readonly #sent = new Tally(this.registry, "dpaxos_peer_messages_sent_total", "Heartbeats are left out.", ["type"]);
  readonly #dropped = new Tally(this.registry, "dpaxos_messages_dropped_total", "Messages not taken.", ["reason"]);
  readonly #diskFaults = new Tally(this.registry, "dpaxos_disk_faults_total", "Faults of the disk.", ["kind"]);
  readonly #writeSeconds = this.#histogram("dpaxos_write_duration_seconds", "From a write's arrival to its answer.");
  readonly #syncSeconds = this.#histogram("dpaxos_sync_duration_seconds", "One commit to the disk.");
  #failing = false;
  #warnedOfFormat = false;

  constructor(logger: Logger) {
    this.#logger = logger;
    // The default resolution would wake an idle node a hundred times a second.
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 200 });
  }

  watch(node: Node): void {
    const gauges: [name: string, help: string, read: () => number][] = [
      ["dpaxos_partitions_awake", "Partitions in memory.", () => node.status.awake],
      ["dpaxos_partitions_leading", "Awake partitions that this node leads.", () => node.status.leading],
      ["dpaxos_peers_down", "Members that this node is out of touch with.", () => node.status.unreachable.length],
      ["dpaxos_requests_waiting", "Requests that the node holds.", () => node.member?.load.calls ?? 0],
      ["dpaxos_unsynced_bytes", "Writes that wait for the next commit.", () => node.store.pendingBytes],
      ["dpaxos_ready", "1 if the node is a member and its disk works.", () => Number(node.status.state === "up")],
    ];
    for (const [name, help, read] of gauges) {
      const gauge: Gauge = new Gauge({ name, help, registers: [this.registry], collect: () => gauge.set(read()) });
    }
  }

  count(event: NodeEvent): void {
    this.#events.add(event);
  }

  answered(request: string, answer: string, durationMs: number): void {
    this.#requests.add(`${request} ${answer}`);
    if (request === "write" && answer === "txn") this.#writeSeconds.observe(durationMs / 1000);
  }

  sent(message: string): void {
    this.#sent.add(message);
  }

  dropped(reason: DropReason): void {
    this.#dropped.add(reason);
    if (reason !== "newer_format" || this.#warnedOfFormat) return;
    this.#warnedOfFormat = true;
    this.#logger.warn({}, "messages in a newer wire format are being dropped; upgrade this node");
  }

  synced(durationMs: number): void {
    this.#syncSeconds.observe(durationMs / 1000);
    if (this.#failing) this.#logger.info({}, "the disk takes writes again");
    this.#failing = false;
  }

  commitFailed(error: Error): void {
    this.#diskFaults.add("commit_failed");
    if (!this.#failing)
      this.#logger.error({ cause: error.message }, "the disk refuses writes; this node is down until it takes them");
    this.#failing = true;
  }

  recordRepaired(): void {
    this.#diskFaults.add("record_repaired");
    this.#logger.warn({}, "a damaged record was rewritten from its second copy");
  }

  #histogram(name: string, help: string): Histogram {
    return new Histogram({ name, help, buckets, registers: [this.registry] });
  }
}
