import { partitionUrl, post } from "./api.js";
import { button, byId, isUsable, setText, setUsable } from "./dom.js";
import { ApiError, errorSentence } from "./errors.js";
import { KeyedList, type Row } from "./keyed-list.js";
import { readPartition, type Partition, type Status } from "./model.js";

/** A refusal whose cause the console cannot see is shown for this long. */
const refusalMsMax = 30_000;

interface Target {
  partition: string;
  zone: string;
  isUsable: boolean;
  title: string;
}

/** The present circumstances for which a move could be refused. */
function obstaclesOf({ nodes }: Status, { zone, move, policy }: Partition): string[] {
  const down = nodes.filter(({ state }) => state !== "up").map(({ name }) => `down ${name}`);
  return [...down, ...(move ? [`moving to ${move.to}`] : []), JSON.stringify([zone, policy])];
}

/** The buttons with which an operator moves the chosen partition, and the message of a move that was refused. */
export class MoveButtons {
  readonly #changed: () => void;
  readonly #targets = new KeyedList<Target>(
    byId("targets", HTMLElement),
    ({ partition, zone }) => JSON.stringify([partition, zone]),
    (target) => this.#createButton(target),
  );
  /** The partitions whose move has been asked for, and not answered. */
  readonly #requested = new Set<string>();
  #refusal: { partition: string; to: string; text: string; atMs: number; obstacles: string[] } | undefined;
  #obstacles: string[] = [];

  /** `changed` is called when a move has been asked for or answered. */
  constructor(changed: () => void) {
    this.#changed = changed;
  }

  isRequested(partition: string): boolean {
    return this.#requested.has(partition);
  }

  show(status: Status, partition: Partition | undefined): void {
    byId("mover", HTMLElement).hidden = !partition || status.role !== "operator" || status.zones.length < 2;
    if (!partition) return;
    const { name, move, policy, zone: home, leaderZones } = partition;
    const isBusy = move !== null || this.#requested.has(name);
    const targets = status.zones.map(({ name: zone }) => {
      const isThere = zone === home && leaderZones.includes(zone);
      const title = isThere ? "It is there" : policy.zones?.includes(zone) === false ? "Its policy forbids that" : "";
      return { partition: name, zone, isUsable: !isBusy && title === "", title };
    });
    this.#targets.show(targets);
    this.#obstacles = obstaclesOf(status, partition);
    this.#showRefusal(name);
  }

  /** A refusal goes as soon as anything that may have caused it has. */
  #showRefusal(partition: string): void {
    const refusal = this.#refusal;
    // The last poll may still have shown the very move that has failed.
    const lasts = (obstacle: string): boolean =>
      this.#obstacles.includes(obstacle) || obstacle === `moving to ${refusal?.to ?? ""}`;
    const stands =
      refusal?.partition === partition &&
      performance.now() - refusal.atMs < refusalMsMax &&
      refusal.obstacles.every(lasts);
    this.#refusal = stands ? { ...refusal, obstacles: this.#obstacles } : undefined;
    setText(byId("move-note", HTMLElement), this.#refusal?.text ?? "");
  }

  #createButton({ partition, zone }: Target): Row<Target> {
    const element = button(zone, () => {
      if (isUsable(element)) void this.#move(partition, zone);
    });
    const update = (target: Target): void => {
      setUsable(element, target.isUsable);
      element.title = target.title;
    };
    return { element, update };
  }

  async #move(partition: string, to: string): Promise<void> {
    this.#requested.add(partition);
    this.#refusal = undefined;
    this.#changed();
    try {
      await post(partitionUrl(partition, "/move"), { to }, readPartition);
    } catch (error) {
      const text =
        error instanceof ApiError ? errorSentence(error) : "No answer came. The move may still be carried out.";
      this.#refusal = { partition, to, text, atMs: performance.now(), obstacles: this.#obstacles };
    } finally {
      this.#requested.delete(partition);
      this.#changed();
    }
  }
}
