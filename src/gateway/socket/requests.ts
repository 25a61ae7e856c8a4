import { InvalidArgumentError, LimitExceededError, OutcomeUnknownError, OverloadedError } from "../../base/errors.js";
import { socketLimits } from "../../web/protocol.js";
import type { Caller } from "../backend.js";
import type { Quotas } from "../limits.js";
import { runCall } from "./calls.js";
import type { CallMessage, Message, MessageOf } from "./messages.js";
import type { Outbox } from "./outbox.js";
import { SocketWatch } from "./watch.js";

/** The `request` label in the metrics of a call that is rejected here, and does not write. */
const readLabels = {
  newPartition: "locate",
  txn: "read",
  txnAcross: "read",
  deleteRange: "write",
  count: "list",
  list: "list",
  describe: "describe",
};

/** The calls and watches that one WebSocket has open, within its own limits and the node's. */
export class OpenRequests {
  readonly #outbox: Outbox;
  readonly #quotas: Quotas;
  readonly #countRejection: (request: string) => void;
  readonly #watches = new Map<number, SocketWatch>();
  #calls = 0;

  constructor(outbox: Outbox, quotas: Quotas, countRejection: (request: string) => void) {
    this.#outbox = outbox;
    this.#quotas = quotas;
    this.#countRejection = countRejection;
  }

  /** The id of each watch that has sent all its changes, with the revision that it has reached. */
  get revisions(): [id: number, revision: number][] {
    return [...this.#watches].flatMap(([id, { revision }]) => (revision === null ? [] : [[id, revision]]));
  }

  /** Runs a call of `bytes`, and sends its result. */
  async call(caller: Caller, message: CallMessage, bytes: number, origin: string | undefined): Promise<void> {
    const [quotas, session, { user }] = [this.#quotas, caller.session(), caller.principal];
    const isWrite = mayWrite(message);
    const label = isWrite ? "write" : readLabels[message.type];
    if (this.#calls >= socketLimits.calls)
      throw this.#reject(
        label,
        `this socket has ${socketLimits.calls} calls open, which is the limit; await some first`,
      );
    if (!quotas.socketCalls.hasRoomFor(1, user) || !quotas.bytes.hasRoomFor(bytes, user))
      throw this.#reject(label, "this node has no room for more calls; try again");
    const releases = [quotas.socketCalls.take(1, user), quotas.bytes.take(bytes, user)];
    let text: string;
    try {
      this.#calls++;
      text = JSON.stringify({ id: message.id, result: await runCall(session, message, origin) });
    } finally {
      this.#calls--;
      for (const release of releases) release();
    }
    if (this.#outbox.hasRoomFor(text.length, quotas.eventBytes)) return this.#outbox.send(text, quotas.eventBytes);
    if (isWrite)
      throw new OutcomeUnknownError("the call has run, but too many bytes wait to be read to send its results");
    throw new OverloadedError("too many bytes of other answers wait to be read; try again");
  }

  /** Runs a watch until it is cancelled or fails. */
  async watch(caller: Caller, message: MessageOf<"watch">): Promise<void> {
    const [session, { user }] = [caller.session(), caller.principal];
    const { socketWatches, eventBytes } = this.#quotas;
    const { id, timeoutMs } = message;
    if (this.#watches.has(id)) throw new InvalidArgumentError(`the id ${id} is that of an open watch; take a new one`);
    if (this.#watches.size >= socketLimits.watches)
      throw new LimitExceededError(`this socket has ${socketLimits.watches} watches, which is the limit; close one`);
    if (!socketWatches.hasRoomFor(1, user))
      throw this.#reject("watch", "this node has no room for more watches; use another");
    const watch = new SocketWatch(session, message);
    const release = socketWatches.take(1, user);
    this.#watches.set(id, watch);
    try {
      await watch.run(this.#outbox, eventBytes, timeoutMs);
    } finally {
      release();
      if (this.#watches.get(id) === watch) this.#watches.delete(id);
    }
  }

  cancel(id: number): void {
    this.#watches.get(id)?.cancel();
    this.#watches.delete(id);
  }

  /** Ends the watches. The calls run on, and count against the node's limits until they end. */
  close(): void {
    for (const id of this.#watches.keys()) this.cancel(id);
  }

  #reject(request: string, cause: string): OverloadedError {
    this.#countRejection(request);
    return new OverloadedError(cause);
  }
}

export function mayWrite(message: Message): boolean {
  if (message.type !== "txn" && message.type !== "txnAcross") return message.type === "deleteRange";
  return (message.ops ?? []).some(({ op }) => op !== "get");
}
