import { get, partitionUrl } from "./api.js";
import { byId, redraw, setText } from "./dom.js";
import { ApiError, errorSentence } from "./errors.js";
import { readPartition, type Partition, type Status } from "./model.js";
import { MoveButtons } from "./move-buttons.js";
import { drawPartitionDetails } from "./partition-details.js";
import { Poller } from "./poller.js";

/**
 * The pause between polls. A step of a move lasts a round trip or two, so a moving partition is polled far more often.
 */
const pauseMs = { resting: 400, moving: 40 };
/** A partition counts as out of reach once a poll has taken this long, before the poll has failed. */
const silenceMsMax = 1500;

/** The panel of the chosen partition. It keeps the description current, and lets an operator move the partition. */
export class Inspector {
  /** Undefined while no leader answers for the partition. */
  partition: Partition | undefined;
  /** Whether the cluster has answered the last poll in time, if only to say that there is no such partition. */
  isReachable = true;
  readonly #changed: () => void;
  readonly #note = byId("partition-note", HTMLElement);
  readonly #poller = new Poller(
    (signal) => this.#load(signal),
    (error) => {
      this.isReachable = error instanceof ApiError && error.status === 404;
      this.#setPartition(
        undefined,
        this.isReachable ? "It does not exist. The first write to it creates it." : errorSentence(error),
      );
    },
  );
  readonly #moveButtons = new MoveButtons(() => {
    this.#changed();
    if (this.#name !== "") this.#poller.restart();
  });
  #name = "";

  constructor(changed: () => void) {
    this.#changed = changed;
  }

  choose(name: string | undefined): void {
    this.#name = name ?? "";
    this.isReachable = true;
    setText(byId("name", HTMLElement), this.#name);
    this.#setPartition(
      undefined,
      name === undefined ? "Choose one to see its leader, its intent and its Leader Zone." : "",
    );
    if (name === undefined) this.#poller.stop();
    else this.#poller.restart();
  }

  show(status: Status): void {
    const { partition } = this;
    redraw(byId("facts", HTMLElement), partition, () => (partition ? drawPartitionDetails(partition) : []));
    this.#moveButtons.show(status, partition);
  }

  async #load(signal: AbortSignal): Promise<number> {
    const timer = setTimeout(() => {
      this.isReachable = false;
      this.#changed();
    }, silenceMsMax);
    const url = partitionUrl(this.#name, "", { timeoutMs: 4000 });
    const partition = await get(url, readPartition, signal).finally(() => clearTimeout(timer));
    this.isReachable = true;
    this.#setPartition(partition, "");
    return partition.move || this.#moveButtons.isRequested(this.#name) ? pauseMs.moving : pauseMs.resting;
  }

  #setPartition(partition: Partition | undefined, note: string): void {
    this.partition = partition;
    setText(this.#note, note);
    this.#changed();
  }
}
