import { ApiError, get, partitionUrl, post } from "./api.js";
import { byId, html, redraw, setText } from "./dom.js";
import { drawPartitionDetails } from "./partition-details.js";
import { errorSentence } from "./format.js";
import { readPartition, type Partition, type Status } from "./model.js";
import { Poller } from "./poller.js";

/**
 * The pause between polls. A step of a move lasts a round trip or two, so a moving partition is polled far more often.
 */
const pauseMs = { resting: 400, moving: 40 };

/** The panel of the chosen partition. It keeps the description current, and lets an operator move the partition. */
export class Inspector {
  /** Undefined while no leader answers for the partition. */
  partition: Partition | undefined;
  readonly #changed: () => void;
  readonly #note = byId("partition-note", HTMLElement);
  readonly #moveNote = byId("move-note", HTMLElement);
  readonly #poller = new Poller(
    (signal) => this.#load(signal),
    (error) => {
      const isAbsent = error instanceof ApiError && error.status === 404;
      this.#setPartition(
        undefined,
        isAbsent ? "It does not exist. The first write to it creates it." : errorSentence(error),
      );
    },
  );
  readonly #requestedMoves = new Set<string>();
  #name = "";

  constructor(changed: () => void) {
    this.#changed = changed;
  }

  choose(name: string | undefined): void {
    this.#name = name ?? "";
    setText(byId("name", HTMLElement), this.#name);
    setText(this.#moveNote, "");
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
    byId("mover", HTMLElement).hidden = !partition || status.role !== "operator" || status.zones.length < 2;
    if (!partition) return;
    const { name, move, policy, zone: home, leaderZones } = partition;
    const isBusy = move !== null || this.#requestedMoves.has(name);
    const targets = status.zones.map(({ name: zone }) => {
      const isThere = zone === home && leaderZones.includes(zone);
      const disabledReason = isThere
        ? "It is there"
        : policy.zones?.includes(zone) === false
          ? "Its policy forbids that"
          : "";
      return { zone, disabledReason };
    });
    redraw(byId("targets", HTMLElement), [name, targets, isBusy], () =>
      targets.map(({ zone, disabledReason }) => {
        const button = html("button", "", zone);
        button.disabled = isBusy || disabledReason !== "";
        button.title = disabledReason;
        button.addEventListener("click", () => void this.#move(name, zone));
        return button;
      }),
    );
  }

  async #load(signal: AbortSignal): Promise<number> {
    const partition = await get(partitionUrl(this.#name, "", { timeoutMs: 4000 }), readPartition, signal);
    this.#setPartition(partition, "");
    return partition.move || this.#requestedMoves.has(this.#name) ? pauseMs.moving : pauseMs.resting;
  }

  #setPartition(partition: Partition | undefined, note: string): void {
    this.partition = partition;
    setText(this.#note, note);
    this.#changed();
  }

  async #move(name: string, to: string): Promise<void> {
    this.#requestedMoves.add(name);
    setText(this.#moveNote, "");
    this.#changed();
    this.#poller.restart();
    try {
      await post(partitionUrl(name, "/move"), { to }, readPartition);
    } catch (error) {
      const cause =
        error instanceof ApiError ? errorSentence(error) : "No answer came. The move may still be carried out.";
      if (name === this.#name) setText(this.#moveNote, cause);
    } finally {
      this.#requestedMoves.delete(name);
    }
  }
}
