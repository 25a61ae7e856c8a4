import type { Answer, Request } from "./requests.js";

/** A client's id becomes part of a subject and of a stored key. */
export const clientIdPattern = /^[a-z0-9]{8,32}$/;

/** One attempt of one request, while this node holds it. Whoever holds a call answers it exactly once. */
export interface Call<Kind extends Request = Request> {
  readonly client: string;
  /** The zone that the client says it is in. */
  readonly zone: string;
  readonly request: Kind;
  readonly arrivedAtMs: number;
  answer(answer: Answer): void;
  /** Tells that the call now only waits for news, and is no work for the node. */
  readonly markWaiting?: (() => void) | undefined;
  /** For a piece of a backup: whether its answer is still on its way over a slow link. */
  readonly isAnswering?: (() => boolean) | undefined;
}

export type CallOf<Type extends Request["type"]> = Call<Extract<Request, { type: Type }>>;

export function isCallOf<Type extends Request["type"]>(call: Call, ...types: Type[]): call is CallOf<Type> {
  const { type } = call.request;
  for (const each of types) if (each === type) return true;
  return false;
}

/** The same call, which also runs `answered` when it is answered. */
export function withAnswerHook<Kind extends Request>(
  call: Call<Kind>,
  answered: (answer: Answer) => Answer,
  parked = call.markWaiting,
): Call<Kind> {
  const { client, zone, request, arrivedAtMs, isAnswering } = call;
  return {
    client,
    zone,
    request,
    arrivedAtMs,
    answer: (answer) => call.answer(answered(answer)),
    markWaiting: parked,
    isAnswering,
  };
}

/** How long a node keeps a request that waits for something other than a quorum, before it says how things stand. */
export const holdMsMax = 1000;

export function unavailable(message: string, doubtful = false): Answer {
  return { type: "unavailable", message, doubtful };
}
