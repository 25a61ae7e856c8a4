import { get, urlOf } from "./api.js";
import { byId, setText } from "./dom.js";
import { errorSentence } from "./errors.js";
import { counted, formatBytes } from "./format.js";
import { readTop, type Top } from "./model.js";
import { PartitionLinks, type PartitionLink } from "./partition-links.js";
import { Poller } from "./poller.js";

const pauseMs = 2000;

function figureOf(by: string, { requestsPerSecond: rate, bytesPerSecond, moves }: Top["partitions"][number]): string {
  if (by === "moves") return counted(moves, "move");
  if (by === "bytes") return `${formatBytes(bytesPerSecond)}/s`;
  return `${rate.toLocaleString("en", { maximumFractionDigits: rate < 1 ? 2 : rate < 100 ? 1 : 0 })}/s`;
}

/** The busiest partitions, as `dpaxos top` shows them. Only an operator may see them. */
export class TopList {
  readonly #by = byId("top-by", HTMLSelectElement);
  readonly #links = new PartitionLinks(byId("top", HTMLElement));
  readonly #poller = new Poller(
    (signal) => this.#load(signal),
    (error) => this.#set([], errorSentence(error)),
  );
  #busiest: PartitionLink[] = [];

  constructor() {
    this.#by.addEventListener("change", () => {
      this.#poller.restart();
    });
  }

  start(isOperator: boolean): void {
    byId("top-card", HTMLElement).hidden = !isOperator;
    if (isOperator) this.#poller.restart();
  }

  stop(): void {
    this.#poller.stop();
  }

  show(): void {
    this.#links.show(this.#busiest);
  }

  async #load(signal: AbortSignal): Promise<number> {
    const by = this.#by.value;
    const { partitions, silentNodes } = await get(urlOf("top", { by, timeoutMs: 4000 }), readTop, signal);
    const none = by === "moves" ? "None has moved lately." : "None has had a request lately.";
    const silence = `Without ${counted(silentNodes.length, "node")} that did not answer.`;
    this.#set(
      partitions.map((partition) => ({ name: partition.name, detail: figureOf(by, partition) })),
      silentNodes.length > 0 ? silence : partitions.length > 0 ? "" : none,
    );
    return pauseMs;
  }

  #set(busiest: PartitionLink[], note: string): void {
    this.#busiest = busiest;
    setText(byId("top-note", HTMLElement), note);
    this.show();
  }
}
