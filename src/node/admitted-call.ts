import type { PartitionReplica } from "../partition/partition-replica.js";
import type { Call, CallStage } from "../wire/call.js";
import type { Answer, Request } from "../wire/requests.js";
import type { CallTrace } from "./monitor/call-trace.js";

export type PartitionLoad = PartitionReplica["load"];

/** The calls that a node holds, their size, and how many partitions hold one that is not just waiting for changes. */
export interface NodeLoad {
  calls: number;
  bytes: number;
  partitionsWithWork: number;
}

/** A call that counts against the bounds of its node, of its partition, or of both, until it is answered. */
export class AdmittedCall<Kind extends Request> implements Call<Kind> {
  readonly request: Kind;
  readonly #call: Call<Kind>;
  readonly #node: NodeLoad;
  readonly #bytes: number;
  readonly #trace: CallTrace | undefined;
  #isCountedAtNode = false;
  #partition: PartitionLoad | undefined;
  #isWork = false;

  constructor(call: Call<Kind>, node: NodeLoad, bytes: number, trace?: CallTrace) {
    this.request = call.request;
    this.#call = call;
    this.#node = node;
    this.#bytes = bytes;
    this.#trace = trace;
  }

  get client(): string {
    return this.#call.client;
  }

  get zone(): string {
    return this.#call.zone;
  }

  get arrivedAtMs(): number {
    return this.#call.arrivedAtMs;
  }

  get isAnswering(): Call["isAnswering"] {
    return this.#call.isAnswering;
  }

  get isCountedAtPartition(): boolean {
    return this.#partition !== undefined;
  }

  countAtNode(): this {
    this.#isCountedAtNode = true;
    this.#node.calls++;
    this.#node.bytes += this.#bytes;
    return this;
  }

  countAtPartition(partition: PartitionLoad): this {
    this.#partition = partition;
    this.#isWork = true;
    partition.calls++;
    partition.bytes += this.#bytes;
    if (partition.unparked++ === 0) this.#node.partitionsWithWork++;
    return this;
  }

  markWaiting(): void {
    if (this.#isWork && this.#partition && --this.#partition.unparked === 0) this.#node.partitionsWithWork--;
    this.#isWork = false;
  }

  enter(stage: CallStage): void {
    this.#trace?.enter(stage);
  }

  answer(answer: Answer): void {
    this.#trace?.finish(answer);
    this.markWaiting();
    if (this.#partition) {
      this.#partition.calls--;
      this.#partition.bytes -= this.#bytes;
    }
    if (this.#isCountedAtNode) {
      this.#node.calls--;
      this.#node.bytes -= this.#bytes;
    }
    this.#call.answer(answer);
  }
}
