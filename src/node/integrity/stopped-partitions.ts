import type { PartitionStopError } from "../../base/invariants.js";
import { fromByteString } from "../../base/byte-string.js";
import type { Descriptor } from "../../model/descriptor.js";
import type { Logger } from "../../base/environment.js";
import type { Observer } from "../observer.js";

/** A partition beyond this bound stays stopped only until it is unloaded. It can then be loaded again, as after a restart. */
const rememberedMax = 100_000;
const examplesMax = 5;

/** The partitions that a failed invariant has stopped in this process, also those that have been unloaded since. */
export class StoppedPartitions {
  readonly #logger: Logger;
  readonly #observer: Pick<Observer, "count">;
  readonly #byId = new Map<number, { partition: string; cause: string }>();

  constructor(logger: Logger, observer: Pick<Observer, "count">) {
    this.#logger = logger;
    this.#observer = observer;
  }

  get count(): number {
    return this.#byId.size;
  }

  /** The first few, for the node's status. */
  get examples(): { partition: string; cause: string }[] {
    const examples = [];
    for (const stop of this.#byId.values()) if (examples.push(stop) === examplesMax) break;
    return examples;
  }

  causeOf(id: number): string | undefined {
    return this.#byId.get(id)?.cause;
  }

  add({ id, name }: Descriptor, error: PartitionStopError): void {
    const stop = { partition: fromByteString(name), cause: error.message };
    if (this.#byId.size < rememberedMax) this.#byId.set(id, stop);
    this.#logger.error({ ...stop, stack: error.stack }, "a partition is stopped at this node");
    this.#observer.count("partition_stopped");
  }

  /** Forgets a partition that is deleted. */
  remove(id: number): void {
    this.#byId.delete(id);
  }
}
