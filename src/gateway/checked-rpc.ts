import type { ByteString } from "../base/byte-string.js";
import type { DPaxosError } from "../base/errors.js";
import type { InflightTracker } from "../rpc/inflight-tracker.js";
import { PendingCall, type CallBody, type CallCallback, type PendingCallOptions } from "../rpc/pending-call.js";
import type { Route } from "../rpc/router.js";
import { RpcClient } from "../rpc/rpc-client.js";
import type { WatchStreams } from "../rpc/watch-streams.js";
import type { Answer, Request } from "../wire/requests.js";

/** Each returns the error with which the gateway itself refuses something, if it does. */
export interface CallChecks {
  call(name: ByteString, body: CallBody, options: PendingCallOptions): DPaxosError | undefined;
  ask(request: Request): DPaxosError | undefined;
}

/**
 * One caller's use of an RPC client that it shares with the others of its user. It checks each call and passes it on. So
 * thousands of devices need only one stream of changes from each node, and one session in each partition.
 */
export class CheckedRpc extends RpcClient {
  override readonly inflight: InflightTracker;
  override readonly streams: WatchStreams;
  readonly #shared: RpcClient;
  readonly #checks: CallChecks;
  /** The open calls that change nothing. A write is left to finish, as ending it would leave its outcome unknown. */
  readonly #queries = new Set<PendingCall>();

  constructor(shared: RpcClient, checks: CallChecks) {
    super(shared.id, shared.transport, shared.clock);
    this.inflight = shared.inflight;
    this.streams = shared.streams;
    this.#shared = shared;
    this.#checks = checks;
  }

  override call(name: ByteString, body: CallBody, options: PendingCallOptions, done: CallCallback): PendingCall {
    const error = this.#checks.call(name, body, options);
    if (error) {
      const refused = new PendingCall(body, options, this.clock.monotonicMs(), done);
      refused.finish(error);
      return refused;
    }
    const call = this.#shared.call(name, body, options, (result, finished) => {
      this.#queries.delete(finished);
      done(result, finished);
    });
    if (!call.isFinished && !call.changesState) this.#queries.add(call);
    return call;
  }

  override ask(
    node: string,
    request: Request,
    timeoutMs: number,
    done: (answer: Answer | undefined) => void,
    bytes?: number,
  ): void {
    const error = this.#checks.ask(request);
    if (error) done({ type: "refused", code: error.code, message: error.message });
    else this.#shared.ask(node, request, timeoutMs, done, bytes);
  }

  override get isClosed(): boolean {
    return this.#shared.isClosed;
  }

  override nextSequence(): number {
    return this.#shared.nextSequence();
  }

  override reserveWrite(name: ByteString): ReturnType<RpcClient["reserveWrite"]> {
    return this.#shared.reserveWrite(name);
  }

  override seenRevision(name: ByteString): number {
    return this.#shared.seenRevision(name);
  }

  override suggestRoute(name: ByteString, route: Route): void {
    this.#shared.suggestRoute(name, route);
  }

  override failAll(code: DPaxosError["code"], message: string): void {
    for (const call of this.#queries) call.fail(code, message);
  }

  /** The shared client stays open. */
  override close(): void {
    this.failAll("CLOSED", "the client was closed");
  }
}
