import type { Clock } from "../../base/environment.js";
import type { NodeId } from "../../model/node-id.js";
import { isGatewayClient, userOf } from "../../security/client-ids.js";
import { clientIdPattern, labelOf, type Call, type PushChannel } from "../../wire/call.js";
import type { ItemOf } from "../../wire/envelopes.js";
import { sizeOfRequest } from "../../wire/request-table.js";
import { everyRequest, type Answer } from "../../wire/requests.js";
import { largeCallBytes } from "../../wire/sizes.js";
import type { KnownCluster } from "../known-cluster.js";
import type { Observer } from "../observer.js";
import { HeldRequests } from "./held-requests.js";
import type { PeerLinks } from "./peer-link.js";
import type { PeerTransport } from "./peer-transport.js";

interface PeerEndpointOptions {
  cluster: Pick<KnownCluster, "topology">;
  peers: Pick<PeerTransport, "send">;
  links: Pick<PeerLinks, "handleAnswer">;
  clock: Clock;
  observer: Pick<Observer, "answered">;
}

/**
 * Receives the requests and answers that travel in envelopes, from and to a `PeerLink`. It turns a request into a call, gives
 * an answer to the link that waits for it, and relays either if it is for another node.
 */
export class PeerEndpoint {
  readonly #options: PeerEndpointOptions;
  readonly #handleCall: (call: Call) => void;
  readonly #held = new HeldRequests();

  constructor(options: PeerEndpointOptions, handleCall: (call: Call) => void) {
    this.#options = options;
    this.#handleCall = handleCall;
  }

  handleItem(from: NodeId, item: ItemOf<"request" | "answer">): void {
    const { cluster, peers, links } = this.#options;
    if (item.onward !== undefined) {
      if (cluster.topology.has(item.onward)) peers.send(item.onward, { ...item, onward: undefined, source: from });
    } else if (item.kind === "request") this.#handleRequest(from, item);
    else links.handleAnswer(from, item);
  }

  #handleRequest(from: NodeId, item: ItemOf<"request">): void {
    const { client, number, request, source } = item;
    const { cluster, clock, observer } = this.#options;
    if (!clientIdPattern.test(client)) return;
    const arrivedAtMs = clock.monotonicMs();
    const releaseRequest = sizeOfRequest(request) > largeCallBytes ? this.#held.hold(client, number) : undefined;
    const privilege = userOf(client) !== undefined ? undefined : isGatewayClient(client) ? "operator" : "node";
    this.#handleCall({
      client,
      privilege,
      zone: cluster.topology.zoneOf(source ?? from),
      request,
      arrivedAtMs,
      answer: (given) => {
        releaseRequest?.();
        if (privilege !== "node") observer.answered(request.type, labelOf(given), clock.monotonicMs() - arrivedAtMs);
        this.#send(from, item, number, this.#held.addToPong(client, given));
      },
      channel: request.type === "renew" ? this.#channelTo(from, item) : undefined,
    });
  }

  #channelTo(from: NodeId, item: ItemOf<"request">): PushChannel {
    return {
      push: (message) => this.#send(from, item, everyRequest, message),
      isSending: () => this.#held.has(item.client, everyRequest),
    };
  }

  /** Sends an answer back the way that the request came. */
  #send(to: NodeId, { client, address, source }: ItemOf<"request">, number: number, answer: Answer): void {
    const item = { kind: "answer", client, address, number, answer, onward: source } as const;
    let release: (() => void) | undefined;
    // Few answers are paced, and those leave only at the end of the turn.
    if (this.#options.peers.send(to, item, () => release?.())) release = this.#held.hold(client, number);
  }
}
