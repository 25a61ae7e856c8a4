import { setTimeout as sleep } from "node:timers/promises";
import { InvalidArgumentError, UnavailableError } from "../base/errors.js";
import { runNode, type RunningNode, type RunOptions } from "../daemon/run-node.js";
import { subjects } from "../wire/subjects.js";
import type { Network, Port } from "./network.js";

const bootMsMax = 30_000;

export type EmbeddedNodeOptions = Omit<RunOptions, "connect"> & { zone: string; network: Network };

/** One node across its starts and stops, which take place in the order in which they were asked for. */
export class EmbeddedNode {
  readonly options: EmbeddedNodeOptions;
  #run: { node: RunningNode; ports: Port[] } | undefined;
  #lastChange: Promise<unknown> = Promise.resolve();

  constructor(options: EmbeddedNodeOptions) {
    this.options = options;
  }

  get isRunning(): boolean {
    return this.#run !== undefined;
  }

  /** Resolves once the node answers. */
  start(): Promise<void> {
    const { zone, network, ...options } = this.options;
    return this.#inTurn(async () => {
      if (this.#run) throw new InvalidArgumentError(`${options.name} is running already`);
      const ports: Port[] = [];
      const connect: RunOptions["connect"] = (side) => {
        const port = network.attach({ zone, peer: side === "peers" ? options.name : undefined });
        ports.push(port);
        return Promise.resolve(port);
      };
      this.#run = { node: await runNode({ ...options, connect }), ports };
      // A node listens only once it has synced its boot.
      const deadlineMs = performance.now() + bootMsMax;
      while (!network.isHeard(subjects.request("client", options.name, "any.one"))) {
        if (performance.now() > deadlineMs) {
          await this.#end();
          throw new UnavailableError(`${options.name} cannot write to ${options.dataDir}; check that disk`);
        }
        await sleep(1);
      }
    });
  }

  /** The node leaves the network first, so to everyone else this is a crash. `afterwards` finds its files closed. */
  stop(afterwards?: () => void): Promise<void> {
    return this.#inTurn(async () => {
      await this.#end();
      afterwards?.();
    });
  }

  /** The node hands over what it leads, and tells the others that it goes. */
  retire(): Promise<void> {
    return this.#inTurn(async () => {
      await this.#run?.node.stop();
      this.#run = undefined;
    });
  }

  async #end(): Promise<void> {
    const run = this.#run;
    if (!run) return;
    this.#run = undefined;
    await Promise.all(run.ports.map((port) => port.close()));
    await run.node.stop();
  }

  #inTurn(change: () => Promise<void>): Promise<void> {
    const done = this.#lastChange.then(change);
    this.#lastChange = done.catch(() => undefined);
    return done;
  }
}
