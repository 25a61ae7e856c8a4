import { InvalidArgumentError } from "../errors.js";
import { runNode, type RunningNode, type RunOptions } from "../server/run.js";
import type { Network, Port } from "./network.js";

export type HostOptions = Omit<RunOptions, "connect"> & { zone: string; network: Network };

/** One node across its starts and stops, which take place in the order in which they were asked for. */
export class Host {
  readonly options: HostOptions;
  #run: { node: RunningNode; ports: Port[] } | undefined;
  #lastChange: Promise<unknown> = Promise.resolve();

  constructor(options: HostOptions) {
    this.options = options;
  }

  get isRunning(): boolean {
    return this.#run !== undefined;
  }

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
    });
  }

  /** The node leaves the network first, so to everyone else this is a crash. `afterwards` finds its files closed. */
  stop(afterwards?: () => void): Promise<void> {
    return this.#inTurn(async () => {
      const run = this.#run;
      this.#run = undefined;
      await Promise.all(run?.ports.map((port) => port.close()) ?? []);
      await run?.node.stop();
      afterwards?.();
    });
  }

  #inTurn(change: () => Promise<void>): Promise<void> {
    const done = this.#lastChange.then(change);
    this.#lastChange = done.catch(() => undefined);
    return done;
  }
}
