import { isServerUrl, serversMax, serverUrlRule } from "../cluster/file/server-url.js";
import { ClosedError, DPaxosError, errorOf, inPartition, InvalidArgumentError, asError } from "../base/errors.js";
import { systemClock, systemRandom } from "../base/system.js";
import { forEachConcurrently, withTimeout, launch, type Interrupt, type Task } from "../base/task.js";
import { loadAccess, reloadClientAccess } from "../security/access.js";
import { NatsBus } from "../nats/bus.js";
import type { Answer, Request } from "../wire/requests.js";
import { AbortListeners } from "./abort-listeners.js";
import {
  checkFields,
  checkObject,
  checkPlace,
  checkSignal,
  checkText,
  checkTimeout,
  checkFollow,
} from "./arguments.js";
import { callObserverOf } from "./call-hook.js";
import type { ClusterConnection } from "../rpc/rpc-client.js";
import type { Callback } from "../rpc/data-calls.js";
import { runInBackground, ignoringFailure, type Cleanup, type ScheduleCleanup } from "./recipes/cleanup.js";
import type { PendingCall } from "../rpc/pending-call.js";
import type { CallOptions, ConnectOptions } from "./types.js";
import { ClientTransport } from "../rpc/client-transport.js";

const connectFields = ["servers", "credentials", "ca", "zone", "timeoutMs", "follow", "onCall"];
export const defaultTimeoutMs = 10_000;
/** How long `close` waits for locks to be released and groups to be left. After that their keys are left to expire. */
const cleanupMsMax = 1000;

/** The part of the bus that a session needs: to know whether it is connected, and to close it. */
export interface SessionBus {
  readonly connected: boolean;
  close(): Promise<void>;
}

/**
 * The state that one client's handles share. It turns the RPC client's callbacks and tasks into promises, applies
 * timeouts and abort signals to them, and ends them when the client is closed.
 */
export class Session {
  readonly connection: ClusterConnection;
  /** The default of the option `follow` for partition handles. */
  readonly follow: boolean;
  readonly #bus: SessionBus;
  readonly #closeListeners = new Set<(error: DPaxosError) => void>();
  readonly #timeoutMs: number;
  readonly #abortListeners = new AbortListeners();
  readonly #cleanups = new Set<Cleanup>();
  #closing: Promise<void> | undefined;
  #closeReason: DPaxosError | undefined;

  constructor(connection: ClusterConnection, bus: SessionBus, timeoutMs: number, follow = true) {
    this.connection = connection;
    this.follow = follow;
    this.#bus = bus;
    this.#timeoutMs = timeoutMs;
  }

  /** Creates a session, and resolves once a node has answered. If none does within `handshakeMs`, it closes the bus. */
  static async start(
    transport: ClientTransport,
    bus: SessionBus,
    { zone, timeoutMs, follow }: { zone: string | undefined; timeoutMs: number; follow?: boolean },
    handshakeMs = timeoutMs,
  ): Promise<Session> {
    const session = new Session(transport, bus, timeoutMs, follow);
    await session.handshake(transport, zone, handshakeMs);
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
    const observer = callObserverOf(options);
    const startedAtMs = systemClock.monotonicMs();
    // A subscriber throws only for a bug, which must show as one.
    const onError = (error: unknown): void => {
      queueMicrotask(() => {
        throw error;
      });
    };
    let transport: ClientTransport | undefined = undefined;
    const bus = await NatsBus.connect({
      servers: urls,
      name: "dpaxos client",
      timeoutMs,
      ...access,
      reloadAccess: () => reloadClientAccess(options, urls, access),
      onError,
      onDenied: (subject) => transport?.handleDenial(subject),
      onChange: (problem) => {
        if (problem?.code === "DENIED") transport?.rpc.failAll(problem.code, problem.message);
      },
    });
    transport = new ClientTransport(bus, systemClock, systemRandom, access.credentials?.user);
    transport.isClientRole = access.credentials?.role === "client";
    transport.rpc.observer = observer;
    const leftMs = Math.max(1, Math.round(timeoutMs - (systemClock.monotonicMs() - startedAtMs)));
    return Session.start(transport, bus, { zone, timeoutMs, follow }, leftMs);
  }

  /** The second half of `start`, for an owner that must be able to close the session during the handshake. */
  async handshake(transport: ClientTransport, zone: string | undefined, handshakeMs: number): Promise<void> {
    const error = await new Promise<DPaxosError | undefined>((resolve) => {
      const removeListener = this.onClose(resolve);
      transport.handshake(zone, handshakeMs, (result) => {
        removeListener();
        resolve(result);
      });
    });
    if (!error) return;
    await this.close();
    throw error;
  }

  get zones(): string[] {
    return [...this.connection.topology.zones];
  }

  get isClosed(): boolean {
    return this.#closing !== undefined;
  }

  timeoutOf(options: CallOptions): number {
    return checkTimeout(checkObject("the options", options).timeoutMs ?? this.#timeoutMs);
  }

  /**
   * Starts one deadline for a call of several steps. The returned function gives a step's options, with the time left.
   */
  shareDeadline(options: CallOptions): () => Required<Pick<CallOptions, "timeoutMs">> & CallOptions {
    const deadlineMs = systemClock.monotonicMs() + this.timeoutOf(options);
    return () => ({ ...options, timeoutMs: Math.max(1, Math.ceil(deadlineMs - systemClock.monotonicMs())) });
  }

  /** Throws if the client is closed or the signal has aborted. */
  checkOpen(options: CallOptions): void {
    const signal = checkSignal(checkObject("the options", options));
    checkFollow(options);
    if (this.#closing) throw this.#closeReason ?? new ClosedError("the client is closed");
    if (signal?.aborted) throw new ClosedError("the call was aborted", { cause: signal.reason });
  }

  /**
   * Runs one call as a promise. An error that `start` throws rejects the promise too. With `partition`, each
   * error names that partition.
   */
  run<T>(
    options: CallOptions,
    start: (timeoutMs: number, done: Callback<T>) => PendingCall,
    partition = "",
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      let unwatch: (() => void) | undefined = undefined;
      const done: Callback<T> = (result) => {
        unwatch?.();
        if (result instanceof DPaxosError) reject(inPartition(partition, this.#explainSilence(result)));
        else resolve(result);
      };
      try {
        this.checkOpen(options);
        const { signal } = options;
        const call = start(this.timeoutOf(options), done);
        if (signal && !call.isFinished)
          unwatch = this.#abortListeners.add(signal, () => call.fail("CLOSED", "the call was aborted"));
      } catch (error) {
        throw inPartition(partition, error);
      }
    });
  }

  /** Runs a task until it ends, one of the signals aborts, or the client is closed. */
  perform<T>(task: Task<T>, ...signals: (AbortSignal | undefined)[]): Promise<T> {
    return new Promise((resolve, reject) => {
      for (const signal of signals) this.checkOpen({ signal });
      let interrupt: Interrupt = () => undefined;
      const watchers = signals.flatMap((signal) =>
        signal
          ? [
              this.#abortListeners.add(signal, () =>
                interrupt(new ClosedError("the call was aborted", { cause: signal.reason })),
              ),
            ]
          : [],
      );
      const removeListener = this.onClose((error) => interrupt(error));
      const end = (): void => {
        removeListener();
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
          reject(error instanceof DPaxosError ? this.#explainSilence(error) : asError(error));
        },
      );
    });
  }

  /** Calls `listener` when the client is closed. Returns a function that removes it. */
  onClose(listener: (error: DPaxosError) => void): () => void {
    this.#closeListeners.add(listener);
    return () => this.#closeListeners.delete(listener);
  }

  /** Sends one request to one node, without retries. Resolves with undefined if no answer comes. */
  ask(node: string, request: Request, timeoutMs: number): Promise<Answer | undefined> {
    this.checkOpen({});
    return new Promise((resolve) => this.connection.rpc.ask(node, request, timeoutMs, resolve));
  }

  /** Runs a cleanup in the background. If the client is closed before it has finished, `close` runs it again. */
  readonly scheduleCleanup: ScheduleCleanup = (cleanup) => {
    this.#cleanups.add(cleanup);
    if (this.isClosed) return;
    runInBackground(cleanup(), () => {
      if (!this.isClosed) this.#cleanups.delete(cleanup);
    });
  };

  /** Ends the open calls at once, with `reason` if one is given, waits briefly for their cleanups, and disconnects. */
  close(reason?: DPaxosError): Promise<void> {
    if (this.#closing) return this.#closing;
    this.#closeReason = reason;
    // This is set first, as a listener on a lock's signal may well close the client again.
    this.#closing = Promise.resolve().then(() => this.#disconnect());
    const error = reason ?? new ClosedError("the client was closed");
    for (const listener of [...this.#closeListeners]) listener(error);
    this.connection.rpc.failAll(error.code, error.message);
    return this.#closing;
  }

  async #disconnect(): Promise<void> {
    const { rpc } = this.connection;
    if (this.#cleanups.size > 0 && this.#bus.connected) {
      const all = forEachConcurrently([...this.#cleanups], Math.min(this.#cleanups.size, 256), (cleanup) =>
        ignoringFailure(cleanup()),
      );
      const late = (): Error => new ClosedError("the client was closed");
      await new Promise<void>((resolve) => runInBackground(withTimeout(rpc.clock, cleanupMsMax, all, late), resolve));
    }
    rpc.close();
    await this.#bus.close();
  }

  /** Names the cause of a silence if this client has lost its NATS server, so that the nodes are not blamed. */
  #explainSilence(error: DPaxosError): DPaxosError {
    const isSilence = error.code === "UNAVAILABLE" || error.code === "OUTCOME_UNKNOWN";
    if (!isSilence || this.#bus.connected) return error;
    return errorOf(error.code, `this client has lost its NATS server, and ${error.message}`);
  }
}
