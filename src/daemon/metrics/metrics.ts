import type { TimedStep } from "../../paxos/ports.js";
import type { Logger } from "../../base/environment.js";
import { readPackageVersion } from "../../base/package-version.js";
import type { DiskWatch } from "../disk-usage.js";
import { registerEvents } from "./events.js";
import { Gauges } from "./gauges.js";
import { processRegistry } from "./process.js";
import { Registry } from "./registry.js";
import { Durations, Tally } from "./accumulators.js";
import type { Node, Vitals } from "../../node/node.js";
import type { DropReason, NodeEvent, Observer } from "../../node/observer.js";

/** A node counts as overloaded for this long after it has told a request to wait. */
const overloadMemoryMs = 10_000;

/** The answers to one type of request. The one that `timed` names is its success, whose time is kept. */
interface Requests {
  answers: Tally;
  timed?: { answer: string; durations: Durations };
}

/** A node's metrics. No label names a partition, a key or a client. */
export class Metrics implements Observer {
  readonly #registry = new Registry();
  readonly #process = processRegistry();
  readonly #logger: Logger;
  readonly #disk: DiskWatch;
  readonly #version = readPackageVersion();
  readonly #gauges = new Gauges(this.#registry);
  readonly #events = new Tally<NodeEvent>();
  readonly #requests = new Map<string, Requests>();
  readonly #sent = new Tally<string>(["accept", "accepted"]);
  readonly #dropped = new Tally<DropReason>(["damaged", "newer_format", "misaddressed", "no_room"]);
  readonly #diskFaults = new Tally(["commit_failed", "record_repaired"]);
  readonly #syncs = this.#durations("dpaxos_sync_duration_seconds", "One commit to the disk.");
  readonly #steps: Record<TimedStep, Durations> = {
    election: this.#durations("dpaxos_election_duration_seconds", "From a winner's declaration to its last promise."),
    handoff: this.#durations("dpaxos_handoff_duration_seconds", "From a successor's claim until it has the ballot."),
  };
  #overloadedAtMs = -Infinity;
  #failing = false;
  #warnedOfFormat = false;

  constructor(logger: Logger, disk: DiskWatch) {
    this.#logger = logger;
    this.#disk = disk;
    const writes = this.#durations("dpaxos_write_duration_seconds", "From a write's arrival to its result.");
    const reads = this.#durations("dpaxos_read_duration_seconds", "From a read's or a list's arrival to its result.");
    this.#expect("write", "txn", writes);
    this.#expect("read", "txn", reads);
    this.#expect("list", "page", reads);
    this.#expect("locate", "located");

    const requests = { name: "dpaxos_requests_total", help: "Clients' requests.", labelNames: ["request", "answer"] };
    this.#registry.addCounter(requests, () =>
      [...this.#requests].flatMap(([request, { answers }]) => answers.samples("answer", { request })),
    );
    this.#show(this.#sent, "dpaxos_peer_messages_sent_total", "type", "Messages to other nodes, without heartbeats.");
    this.#show(this.#dropped, "dpaxos_messages_dropped_total", "reason", "Messages that were not taken.");
    this.#show(this.#diskFaults, "dpaxos_disk_faults_total", "kind", "Failed commits, and records that were repaired.");
    registerEvents(this.#registry, this.#events);
  }

  get vitals(): Vitals {
    const overloaded = performance.now() - this.#overloadedAtMs < overloadMemoryMs;
    return { version: this.#version, disk: this.#disk.usage, overloaded };
  }

  /** Everything, in Prometheus's text format. */
  async scrape(node: Node, isReady: boolean): Promise<string> {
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
    if (!requests) this.#requests.set(request, (requests = { answers: new Tally() }));
    requests.answers.add(answer);
    if (answer === requests.timed?.answer) requests.timed.durations.add(durationMs);
    else if (answer === "overloaded") this.#overloadedAtMs = performance.now();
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
    this.#syncs.add(durationMs);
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

  /** A rate misses the first increase of a series that is born with it, so those that alerts use start at zero. */
  #expect(request: string, success: string, durations?: Durations): void {
    const answers = new Tally([success, "unavailable", "overloaded"]);
    this.#requests.set(request, { answers, timed: durations && { answer: success, durations } });
  }

  #show<Name extends string>(tally: Tally<Name>, name: string, label: string, help: string): void {
    this.#registry.addCounter({ name, help, labelNames: [label] }, () => tally.samples(label));
  }

  #durations(name: string, help: string): Durations {
    return new Durations(this.#registry, { name, help });
  }
}
