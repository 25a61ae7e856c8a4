import { setTimeout as sleep } from "node:timers/promises";
import { InvalidArgumentError, UnavailableError } from "../base/errors.js";
import { runNode, type RunningNode, type RunOptions } from "../daemon/run-node.js";
import type { Address } from "../gateway/http/server.js";
import { subjects } from "../wire/subjects.js";
import type { Network, NetworkConnection } from "./network.js";

const startTimeoutMs = 30_000;

export type EmbeddedNodeOptions = Omit<RunOptions, "connect"> & { zone: string; network: Network };

/**
 * One node of an embedded cluster. It can be stopped and started again, and such requests run in the order of their
 * calls.
 */
export class EmbeddedNode {
  readonly options: EmbeddedNodeOptions;
  #running: { node: RunningNode; connections: NetworkConnection[] } | undefined;
  /** The ports that the first start has got. */
  #address: Address | undefined;
  #redisAddress: Address | undefined;
  #lastChange: Promise<unknown> = Promise.resolve();

  constructor(options: EmbeddedNodeOptions) {
    this.options = options;
  }

  get isRunning(): boolean {
    return this.#running !== undefined;
  }

  get httpUrl(): string {
    if (!this.#address) throw new InvalidArgumentError("the nodes have no HTTP ports; give the option http: {}");
    return `${this.options.http?.tls ? "https" : "http"}://${this.#address.host}:${this.#address.port}`;
  }

  get redisUrl(): string {
    const address = this.#redisAddress;
    if (!address) throw new InvalidArgumentError("the nodes have no Redis ports; give the option redis: {}");
    return `${this.options.redis?.tls ? "rediss" : "redis"}://${address.host}:${address.port}`;
  }

  /** Resolves once the node answers. */
  start(): Promise<void> {
    const { zone, network, ...options } = this.options;
    return this.#enqueue(async () => {
      if (this.#running) throw new InvalidArgumentError(`${options.name} is running already`);
      const connections: NetworkConnection[] = [];
      const connect: RunOptions["connect"] = (side) => {
        const connection = network.attach({ zone, peer: side === "peers" ? options.name : undefined });
        connections.push(connection);
        return Promise.resolve(connection);
      };
      const http = options.http && { ...options.http, ...this.#address };
      const redis = options.redis && { ...options.redis, ...this.#redisAddress };
      this.#running = { node: await runNode({ ...options, http, redis, connect }), connections };
      this.#address = this.#running.node.http;
      this.#redisAddress = this.#running.node.redis;
      // A node subscribes to requests only after it has recorded this start on disk.
      const deadlineMs = performance.now() + startTimeoutMs;
      while (!network.hasSubscriber(subjects.request("client", options.name, "any.one"))) {
        if (performance.now() > deadlineMs) {
          await this.#crash();
          throw new UnavailableError(`${options.name} cannot write to ${options.dataDir}; check that disk`);
        }
        await sleep(1);
      }
    });
  }

  /** Disconnects the node and then stops it, so the others see a crash. `afterStop` runs once its files are closed. */
  stop(afterStop?: () => void): Promise<void> {
    return this.#enqueue(async () => {
      await this.#crash();
      afterStop?.();
    });
  }

  /** Stops the node after it has handed off the partitions that it leads, and told its peers. */
  stopGracefully(): Promise<void> {
    return this.#enqueue(async () => {
      await this.#running?.node.stop();
      this.#running = undefined;
    });
  }

  async #crash(): Promise<void> {
    const running = this.#running;
    if (!running) return;
    this.#running = undefined;
    await Promise.all(running.connections.map((connection) => connection.close()));
    await running.node.stop();
  }

  #enqueue(change: () => Promise<void>): Promise<void> {
    const done = this.#lastChange.then(change);
    this.#lastChange = done.catch(() => undefined);
    return done;
  }
}
