import { isServerUrl, serversMax, serverUrlRule } from "../cluster/file/server-url.js";
import { ClosedError, DPaxosError, errorOf, InvalidArgumentError } from "../base/errors.js";
import { systemClock, systemRandom } from "../base/system.js";
import { asError, forEachConcurrently, withTimeout, launch, type Interrupt, type Task } from "../base/task.js";
import { loadAccess } from "../security/access.js";
import { NatsBus } from "../nats/bus.js";
import type { Answer, Request } from "../wire/requests.js";
import {
  checkFields,
  checkObject,
  checkPlace,
  checkSignal,
  checkText,
  checkTimeout,
  checkFollow,
} from "./arguments.js";
import type { Reach } from "../rpc/rpc-client.js";
import type { Callback } from "../rpc/data-calls.js";
import { detach, excused, type Cleanup, type Tidy } from "./recipes/lease.js";
import type { PendingCall } from "../rpc/pending-call.js";
import type { CallOptions, ConnectOptions } from "./types.js";
import { ClientTransport } from "../rpc/client-transport.js";

const connectFields = ["servers", "credentials", "ca", "zone", "timeoutMs", "follow"];
export const defaultTimeoutMs = 10_000;
/** How long `close` waits for locks and groups to be given up. After that they are left to expire. */
const farewellMsMax = 1000;

/** What carries a session's messages. */
export interface Line {
  readonly connected: boolean;
  close(): Promise<void>;
}

/** Joins a caller's callbacks and tasks to promises and abort signals. */
export class Session {
  readonly wire: Reach;
  /** The default for the handles on partitions. */
  readonly follow: boolean;
  readonly #line: Line;
  readonly #closers = new Set<(error: DPaxosError) => void>();
  readonly #timeoutMs: number;
  /** One listener for each signal, however many calls share it. */
  readonly #signals = new Map<AbortSignal, { aborts: Set<() => void>; abort: () => void }>();
  readonly #chores = new Set<Cleanup>();
  #closing: Promise<void> | undefined;

  constructor(wire: Reach, line: Line, timeoutMs: number, follow = true) {
    this.wire = wire;
    this.follow = follow;
    this.#line = line;
    this.#timeoutMs = timeoutMs;
  }

  /** Resolves once a node has answered within `greetMs`. If none has, the line is closed. */
  static async greeting(
    wire: ClientTransport,
    line: Line,
    { zone, timeoutMs, follow }: { zone: string | undefined; timeoutMs: number; follow?: boolean },
    greetMs = timeoutMs,
  ): Promise<Session> {
    const session = new Session(wire, line, timeoutMs, follow);
    await session.greet(wire, zone, greetMs);
    return session;
  }

  /** Connects through NATS. */
  static async open(options: ConnectOptions): Promise<Session> {
    const { servers = "nats://127.0.0.1:4222", zone } = checkFields("the options", options, connectFields);
    const given = Array.isArray(servers) ? servers : [servers];
    if (given.length > serversMax)
      throw new InvalidArgumentError(`servers lists ${given.length} URLs; the limit is ${serversMax}`);
    const urls = given.map((server) => checkText("a server", server));
    if (urls.length === 0 || urls.includes("")) throw new InvalidArgumentError("servers is empty; name a NATS server");
    // The refusal does not repeat the URL, which may hold a password.
    if (!urls.every(isServerUrl)) throw new InvalidArgumentError(`each server must be ${serverUrlRule}`);
    const access = loadAccess(options, urls);
    if (zone !== undefined) checkPlace("zone", zone);
    const timeoutMs = checkTimeout(options.timeoutMs ?? defaultTimeoutMs);
    const follow = checkFollow(options);
    const startedAtMs = systemClock.monotonicMs();
    // A subscriber throws only for a bug, which must show as one.
    const onError = (error: unknown): void => {
      queueMicrotask(() => {
        throw error;
      });
    };
    let wire: ClientTransport | undefined = undefined;
    const bus = await NatsBus.connect({
      servers: urls,
      name: "dpaxos client",
      timeoutMs,
      ...access,
      onError,
      onDenied: (subject) => wire?.handleDenial(subject),
      onChange: (problem) => {
        if (problem?.code === "DENIED") wire?.caller.failAll(problem.code, problem.message);
      },
    });
    wire = new ClientTransport(bus, systemClock, systemRandom, access.credentials?.user);
    const leftMs = Math.max(1, Math.round(timeoutMs - (systemClock.monotonicMs() - startedAtMs)));
    return Session.greeting(wire, bus, { zone, timeoutMs, follow }, leftMs);
  }

  /** As `greeting`, for one who must be able to close the session meanwhile. */
  async greet(wire: ClientTransport, zone: string | undefined, greetMs: number): Promise<void> {
    const error = await new Promise<DPaxosError | undefined>((resolve) => {
      const forget = this.onClose(resolve);
      wire.greet(zone, greetMs, (result) => {
        forget();
        resolve(result);
      });
    });
    if (!error) return;
    await this.close();
    throw error;
  }

  get zones(): string[] {
    return [...this.wire.topology.zones];
  }

  get isClosed(): boolean {
    return this.#closing !== undefined;
  }

  timeoutOf(options: CallOptions): number {
    return checkTimeout(checkObject("the options", options).timeoutMs ?? this.#timeoutMs);
  }

  /** For a call of several steps: gives each step's options, with what is left of the time. */
  budget(options: CallOptions): () => Required<Pick<CallOptions, "timeoutMs">> & CallOptions {
    const deadlineMs = systemClock.monotonicMs() + this.timeoutOf(options);
    return () => ({ ...options, timeoutMs: Math.max(1, Math.ceil(deadlineMs - systemClock.monotonicMs())) });
  }

  /** Throws if the client is closed or the signal has aborted. */
  checkOpen(options: CallOptions): void {
    const signal = checkSignal(checkObject("the options", options));
    checkFollow(options);
    if (this.#closing) throw new ClosedError("the client is closed");
    if (signal?.aborted) throw new ClosedError("the call was aborted", { cause: signal.reason });
  }

  /** Whatever `start` throws rejects the promise. */
  run<T>(options: CallOptions, start: (timeoutMs: number, done: Callback<T>) => PendingCall): Promise<T> {
    return new Promise((resolve, reject) => {
      this.checkOpen(options);
      const { signal } = options;
      let unwatch: (() => void) | undefined = undefined;
      const job = start(this.timeoutOf(options), (result) => {
        unwatch?.();
        if (result instanceof DPaxosError) reject(this.#explained(result));
        else resolve(result);
      });
      if (signal && !job.ended) unwatch = this.#watch(signal, () => job.fail("CLOSED", "the call was aborted"));
    });
  }

  /** Runs a task until it ends, one of the signals aborts, or the client is closed. */
  perform<T>(task: Task<T>, ...signals: (AbortSignal | undefined)[]): Promise<T> {
    return new Promise((resolve, reject) => {
      for (const signal of signals) this.checkOpen({ signal });
      let interrupt: Interrupt = () => undefined;
      const watchers = signals.flatMap((signal) =>
        signal
          ? [this.#watch(signal, () => interrupt(new ClosedError("the call was aborted", { cause: signal.reason })))]
          : [],
      );
      const forget = this.onClose((error) => interrupt(error));
      const end = (): void => {
        forget();
        for (const unwatch of watchers) unwatch();
      };
      interrupt = launch(
        task,
        (result) => {
          end();
          resolve(result);
        },
        (error) => {
          end();
          reject(error instanceof DPaxosError ? this.#explained(error) : asError(error));
        },
      );
    });
  }

  /** Returns a function that takes `closer` off again. */
  onClose(closer: (error: DPaxosError) => void): () => void {
    this.#closers.add(closer);
    return () => this.#closers.delete(closer);
  }

  /** One attempt at one node. */
  ask(node: string, request: Request, patienceMs: number): Promise<Answer | undefined> {
    this.checkOpen({});
    return new Promise((resolve) => this.wire.caller.ask(node, request, patienceMs, resolve));
  }

  /** Does the chore in the background. If the client is closed before it is done, `close` does it again. */
  readonly tidy: Tidy = (chore) => {
    this.#chores.add(chore);
    if (this.isClosed) return;
    detach(chore(), () => {
      if (!this.isClosed) this.#chores.delete(chore);
    });
  };

  /** Open calls end at once. What their ends leave to be tidied gets a moment more. */
  close(): Promise<void> {
    if (this.#closing) return this.#closing;
    // This is set first, as a listener on a lock's signal may well close the client again.
    this.#closing = Promise.resolve().then(() => this.#hangUp());
    for (const closer of [...this.#closers]) closer(new ClosedError("the client was closed"));
    this.wire.caller.failAll("CLOSED", "the client was closed");
    return this.#closing;
  }

  async #hangUp(): Promise<void> {
    const { caller } = this.wire;
    if (this.#chores.size > 0 && this.#line.connected) {
      const all = forEachConcurrently([...this.#chores], Math.min(this.#chores.size, 256), (chore) => excused(chore()));
      const late = (): Error => new ClosedError("the client was closed");
      await new Promise<void>((resolve) => detach(withTimeout(caller.clock, farewellMsMax, all, late), resolve));
    }
    caller.close();
    await this.#line.close();
  }

  /** Without its own server a client hears no one, which is not the nodes' fault. */
  #explained(error: DPaxosError): DPaxosError {
    const isSilence = error.code === "UNAVAILABLE" || error.code === "OUTCOME_UNKNOWN";
    if (!isSilence || this.#line.connected) return error;
    return errorOf(error.code, `this client has lost its NATS server, and ${error.message}`);
  }

  #watch(signal: AbortSignal, action: () => void): () => void {
    let watch = this.#signals.get(signal);
    if (!watch) {
      const aborts = new Set<() => void>();
      watch = { aborts, abort: () => aborts.forEach((each) => each()) };
      this.#signals.set(signal, watch);
      signal.addEventListener("abort", watch.abort);
    }
    const { aborts, abort } = watch;
    aborts.add(action);
    return () => {
      aborts.delete(action);
      if (aborts.size > 0) return;
      this.#signals.delete(signal);
      signal.removeEventListener("abort", abort);
    };
  }
}
