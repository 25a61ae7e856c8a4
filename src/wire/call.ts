/** A request as the node that has received it sees it. The client's side of it is `rpc/pending-call.ts`. */
import type { Answer, Request } from "./requests.js";

/** A client's id becomes part of a subject and of a stored key. */
export const clientIdPattern = /^([\w-]{1,63}\.)?[a-z0-9]{8,32}$/;

/** The way back to a client, for messages that answer no request. */
export interface PushChannel {
  push(message: Answer): void;
  /** Whether a pushed message is still waiting for a slow link. */
  isSending(): boolean;
}

/**
 * What a call's time at a node is spent on. `lookup`: finding or creating the partition. `serve`: loading it, and reading.
 * `leader`: waiting for it to have a leader. `queue`: waiting for a slot. `commit`: waiting for a write quorum's disks.
 * `round`: confirming the leadership, for a read without a lease. `expiry`: waiting for due keys to be removed.
 * `transaction`: waiting for keys that a transaction across partitions holds.
 */
export type CallStage = "lookup" | "serve" | "leader" | "queue" | "commit" | "round" | "expiry" | "transaction";

/**
 * One attempt of one request, while this node holds it. Whoever holds a call answers it exactly once. Its methods may be
 * those of a class, so copy a call with `withRequest` or `withAnswerHook`, and not by spreading it.
 */
export interface Call<Kind extends Request = Request> {
  readonly client: string;
  /** The zone that the client says it is in. */
  readonly zone: string;
  readonly request: Kind;
  /** Set if an operator has sent it, or a node for its own work. Without it, the node's gate takes the call for a client's. */
  readonly privilege?: "operator" | "node" | undefined;
  readonly arrivedAtMs: number;
  answer(answer: Answer): void;
  /** Reports that the call only waits, for changes or for background work, so it no longer counts as the node's load. */
  markWaiting?(): void;
  /** Reports that the call has reached another stage, for the slow-request log. */
  enter?(stage: CallStage): void;
  /** For a piece of a backup: whether its answer is still on its way over a slow link. */
  readonly isAnswering?: (() => boolean) | undefined;
  /** For the renewal of a stream. */
  readonly channel?: PushChannel | undefined;
}

export type CallOf<Type extends Request["type"]> = Call<Extract<Request, { type: Type }>>;

export function isCallOf<Type extends Request["type"]>(call: Call, type: Type, other?: Type): call is CallOf<Type> {
  return call.request.type === type || call.request.type === other;
}

/** Wraps a call so that it has another request. */
export function withRequest<Kind extends Request>(call: Call, request: Kind): Call<Kind> {
  const { client, zone, arrivedAtMs, isAnswering } = call;
  const markWaiting = (): void => call.markWaiting?.();
  const enter = (stage: CallStage): void => call.enter?.(stage);
  return {
    client,
    zone,
    request,
    arrivedAtMs,
    answer: (answer) => call.answer(answer),
    markWaiting,
    enter,
    isAnswering,
  };
}

/** Wraps a call so that its answer passes through `hook`, which may replace it. */
export function withAnswerHook<Kind extends Request>(call: Call<Kind>, hook: (answer: Answer) => Answer): Call<Kind> {
  return { ...withRequest(call, call.request), answer: (answer) => call.answer(hook(answer)) };
}

/** How long a node holds a request that waits for anything but a quorum. After that it answers, and the client retries. */
export const holdMsMax = 1000;

/** Makes the answer `unavailable`. `doubtful` means that the request may still take effect. */
export function unavailable(message: string, doubtful = false): Answer {
  return { type: "unavailable", message, doubtful };
}

/** How an answer is counted. One user's limit must not make its node look overloaded. */
export function labelOf(answer: Answer): string {
  return answer.type === "overloaded" && answer.isUserLimit ? "limited" : answer.type;
}
