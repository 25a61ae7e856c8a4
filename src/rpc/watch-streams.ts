import type { ByteString } from "../base/byte-string.js";
import type { DPaxosError } from "../base/errors.js";
import { wait, type Task } from "../base/task.js";
import type { Change } from "../kv/commands.js";
import type { Clock } from "../base/environment.js";
import type { Answer, AnswerOf, Request } from "../wire/requests.js";
import type { InflightTracker } from "./inflight-tracker.js";
import { heldRequestTimeoutMs } from "./router.js";
import type { Subscription } from "./subscription.js";
import { WatchStream, type WatchStreamPorts } from "./watch-stream.js";

const renewalTimeoutMs = 500;

interface WatchStreamsOwner {
  readonly clock: Clock;
  readonly inflight: Pick<InflightTracker, "isSuspected" | "transport">;
  ask(
    node: string,
    request: Request,
    timeoutMs: number,
    done: (answer: Answer | undefined) => void,
    bytes: number,
  ): void;
  noteRevision(name: ByteString, revision: number): void;
}

/** A client's streams, one for each node that pushes changes to it. A stream is kept only while it has subscriptions. */
export class WatchStreams {
  readonly #owner: WatchStreamsOwner;
  readonly #byToken = new Map<string, WatchStream>();

  constructor(owner: WatchStreamsOwner) {
    this.#owner = owner;
  }

  /** Takes every `subscribed`, even one whose attempt was given up, so that no subscription is left behind at a node. */
  handleSubscribed(node: string, answer: AnswerOf<"subscribed">): void {
    (this.#byToken.get(answer.stream) ?? this.#open(node, answer.stream)).handleSubscribed(answer);
  }

  handlePushed(pushed: AnswerOf<"pushed">): void {
    this.#byToken.get(pushed.stream)?.handlePushed(pushed);
  }

  /** The subscription that the answer has started, unless it has ended already. */
  subscriptionOf({ stream, sequence }: AnswerOf<"subscribed">): Subscription | undefined {
    return this.#byToken.get(stream)?.subscription(sequence);
  }

  /** Waits for the next changes of a subscription to the partition `name`. Later stale reads show them too. */
  *take(name: ByteString, subscription: Subscription): Task<Change[]> {
    const changes = yield* subscription.take();
    this.#owner.noteRevision(name, subscription.revision);
    return changes;
  }

  /**
   * Asks a node for a subscription that ends when a partition of that name may have been created. Returns undefined if
   * it gives none. Each count of earlier `failures` picks another node.
   */
  *awaitName(name: ByteString, deletedAt: number, failures: number): Task<Subscription | undefined> {
    const { inflight } = this.#owner;
    const contacts = inflight.transport.contacts(name).filter((node) => !inflight.isSuspected(node));
    const node = contacts[failures % contacts.length];
    if (node === undefined) return undefined;
    const answer = yield* wait<Answer | undefined>((done) => {
      this.#owner.ask(node, { type: "awaitName", name, deletedAt }, heldRequestTimeoutMs, done, 0);
      return undefined;
    });
    return answer?.type === "subscribed" ? this.subscriptionOf(answer) : undefined;
  }

  /** Ends every subscription. The readers that wait get the error. */
  failAll(error: DPaxosError): void {
    for (const stream of [...this.#byToken.values()]) stream.close(error);
  }

  #open(node: string, token: string): WatchStream {
    const owner = this.#owner;
    const ports: WatchStreamPorts = {
      clock: owner.clock,
      renew: (request, done) => owner.ask(node, request, renewalTimeoutMs, done, 0),
      isNodeSuspected: () => owner.inflight.isSuspected(node),
      closed: () => this.#byToken.delete(token),
    };
    const stream = new WatchStream(ports, token);
    this.#byToken.set(token, stream);
    return stream;
  }
}
