import { isNoticeChange } from "../../directory/deletion-notices.js";
import { barKey, barSchema } from "../../directory/bar.js";
import { listingPrefix, listingSchema } from "../../directory/listing.js";
import { membershipKey, membershipSchema } from "../../cluster/membership.js";
import { decode } from "../../base/encoding.js";
import { valueProblem } from "../../kv/limits.js";
import { isDirectoryId, isZoneDirectoryId } from "../../model/descriptor.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import type { Bus, Clock, Random } from "../../base/environment.js";
import { FrameReader, FrameWriter, wireFormat } from "../../wire/frames.js";
import { everyRequest, type Answer, type Request } from "../../wire/requests.js";
import { encodeAnswers } from "../../wire/client-codec.js";
import { fragmentBytes, largeCallBytes } from "../../wire/sizes.js";
import { anyClient, clientOf, subjects, type RequestTree } from "../../wire/subjects.js";
import { requestTable, sizeOfRequest } from "../../wire/request-table.js";
import type { BulkSender } from "./bulk-sender.js";
import { labelOf, type Call, type PushChannel } from "../../wire/call.js";
import { HeldRequests } from "./held-requests.js";
import { LargeAnswers, type NumberedAnswer, type Recipient } from "./large-answers.js";
import type { Observer } from "../observer.js";
import { readRequestFrame } from "./request-frame.js";
import type { Turn } from "../turn.js";

interface ClientEndpointOptions {
  self: NodeId;
  zone: string;
  bus: Bus;
  clock: Clock;
  turn: Turn;
  random: Random;
  observer: Pick<Observer, "answered" | "dropped">;
  /** Undefined until the node is a member. */
  bulk: () => BulkSender | undefined;
}

/** Every node relies on the directory's records, so not even an operator may put one that does not decode. */
function isAllowedInDirectory(request: Request): boolean {
  // Abandoning nodes inspects and halts a zone's directory, which can be rebuilt.
  if (request.type === "inspect") return isZoneDirectoryId(request.partition);
  if (!requestTable[request.type].inDirectory) return false;
  if (request.type !== "write") return true;
  return request.ops.every((operation) => {
    if (isNoticeChange(operation)) return true;
    if (operation.op !== "put" || operation.ttlMs !== undefined || valueProblem(operation.value.length)) return false;
    if (operation.key === membershipKey) return decode(membershipSchema, operation.value) !== undefined;
    if (operation.key === barKey)
      return isZoneDirectoryId(request.partition) && decode(barSchema, operation.value) !== undefined;
    return operation.key.startsWith(listingPrefix) && decode(listingSchema, operation.value) !== undefined;
  });
}

/**
 * Receives clients' requests, and turns each into a call in the role that its subject shows. All the answers that one turn has for a
 * client leave in one message, which goes to the sender's own subject and no other.
 */
export class ClientEndpoint {
  /** The id of the cluster. It is null until the node has joined one. */
  clusterId: string | null = null;
  /** The version of the latest membership that the node has heard of. Clients learn of a change from it. */
  membershipVersion: number | null = null;
  readonly #options: ClientEndpointOptions;
  readonly #handleCall: (call: Call) => void;
  readonly #writer: FrameWriter;
  readonly #reader = new FrameReader();
  /** This turn's answers, by the subject that they go to. */
  #outgoing = new Map<string, { recipient: Recipient; answers: NumberedAnswer[] }>();
  readonly #held = new HeldRequests();
  readonly #largeAnswers: LargeAnswers;

  constructor(options: ClientEndpointOptions, handleCall: (call: Call) => void) {
    const { self, zone, bus, random } = options;
    const name = nameOf(self);
    this.#options = options;
    this.#handleCall = handleCall;
    this.#writer = new FrameWriter(bus, random);
    const framesOf = (answers: NumberedAnswer[]): Uint8Array[] =>
      this.#writer.framesOf(this.#encode(answers), fragmentBytes);
    this.#largeAnswers = new LargeAnswers({ ...options, held: this.#held, framesOf });
    const addresses = { client: [name, self], admin: [name, self, zone] };
    for (const tree of ["client", "admin"] as const) {
      for (const address of addresses[tree]) {
        bus.subscribe(subjects.request(tree, address, anyClient), (subject, payload) =>
          this.#receive(tree, address, subject, payload),
        );
      }
    }
    bus.subscribe(
      subjects.anyNode(anyClient),
      (subject, payload) => this.#receive("client", name, subject, payload),
      "nodes",
    );
  }

  /** Sends this turn's answers without pacing, and drops the large ones that still wait. */
  close(): void {
    this.#flush(false);
    this.#largeAnswers.close();
  }

  /** Publishes one message for each client that has answers queued. */
  flush(): void {
    if (this.#outgoing.size > 0) this.#flush(true);
  }

  #flush(paces: boolean): void {
    for (const { recipient, answers } of this.#outgoing.values()) {
      const unpaced = paces ? this.#largeAnswers.paceLarge(recipient, answers) : answers;
      // A pong is filled in last, so that it also lists the answers that have only just been queued.
      for (const numbered of unpaced) numbered[1] = this.#held.addToPong(recipient.client, numbered[1]);
      if (unpaced.length > 0) this.#writer.publishEncoded(recipient.subject, unpaced, (some) => this.#encode(some));
    }
    this.#outgoing = new Map();
  }

  /** Drops the answers that have not left yet. */
  discardAnswers(): void {
    this.#outgoing = new Map();
  }

  #encode(answers: NumberedAnswer[]): Uint8Array {
    const timeMs = Math.floor(this.#options.clock.wallMs());
    return encodeAnswers({ cluster: this.clusterId, version: this.membershipVersion, timeMs, answers });
  }

  #receive(tree: RequestTree, address: string, subject: string, payload: Uint8Array): void {
    const { clock, observer } = this.#options;
    const client = clientOf(subject);
    if (client === undefined) {
      observer.dropped("damaged");
      return;
    }
    const reply = subjects.reply(client, address);
    const body = this.#reader.read(subject, payload);
    if (body === "partial") return;
    const frame = typeof body === "string" ? undefined : readRequestFrame(body);
    // A request that is addressed to a whole zone names no node to which the client could answer a probe.
    const answersProbes = frame?.answersProbes === true && address !== this.#options.zone;
    const recipient = { subject: reply, client, zone: frame?.zone ?? "", answersProbes };
    if (!frame) {
      observer.dropped(body === "newer" ? "newer_format" : "damaged");
      const message = `${nameOf(this.#options.self)} speaks wire format ${wireFormat}, and this client a newer one; upgrade the nodes`;
      if (body === "newer")
        this.#queueAnswer(recipient, everyRequest, { type: "refused", code: "UNAVAILABLE", message });
      return;
    }
    const isForeign = this.clusterId !== null && frame.cluster !== null && frame.cluster !== this.clusterId;
    const arrivedAtMs = clock.monotonicMs();
    for (const [number, refusal] of frame.refusals ?? []) {
      observer.answered("oversized", refusal.type, 0);
      this.#queueAnswer(recipient, number, refusal);
    }
    for (const [number, request] of frame.requests) {
      if (request.type === "ping" && request.probe !== undefined) {
        this.#largeAnswers.handleProbed(reply, request.probe);
        continue;
      }
      const isLarge = body.length > largeCallBytes && sizeOfRequest(request) > largeCallBytes;
      const release = isLarge ? this.#held.hold(client, number) : undefined;
      const answer = (given: Answer): void => {
        release?.();
        observer.answered(request.type, labelOf(given), clock.monotonicMs() - arrivedAtMs);
        this.#queueAnswer(recipient, number, given);
      };
      if (isForeign) {
        answer({ type: "refused", code: "DENIED", message: "this client connected to another cluster; connect again" });
      } else if ("partition" in request && isDirectoryId(request.partition) && !isAllowedInDirectory(request)) {
        answer({
          type: "refused",
          code: "DENIED",
          message: "only nodes may use the directory; an operator may read it, and change its records",
        });
      } else {
        const isBackupPiece = request.type === "export" || request.type === "exportCopy";
        const isAnswering = isBackupPiece ? () => this.#held.has(client, number) : undefined;
        const channel = request.type === "renew" ? this.#channelTo(recipient) : undefined;
        const privilege = tree === "admin" ? "operator" : undefined;
        this.#handleCall({ client, privilege, zone: frame.zone, request, arrivedAtMs, answer, isAnswering, channel });
      }
    }
  }

  #channelTo(recipient: Recipient): PushChannel {
    return {
      push: (message) => this.#queueAnswer(recipient, everyRequest, message),
      isSending: () => this.#held.has(recipient.client, everyRequest),
    };
  }

  #queueAnswer(recipient: Recipient, number: number, answer: Answer): void {
    if (this.#outgoing.size === 0) this.#options.turn.requestSend();
    const outgoing = this.#outgoing.get(recipient.subject);
    if (outgoing) outgoing.answers.push([number, answer]);
    else this.#outgoing.set(recipient.subject, { recipient, answers: [[number, answer]] });
  }
}
