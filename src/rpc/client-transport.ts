import { Topology } from "../cluster/topology.js";
import { DPaxosError, errorOf, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import { randomToken, type Bus, type Clock, type Random } from "../base/environment.js";
import { isGrantable, needsOperator } from "../security/roles.js";
import { FrameReader, FrameWriter, wireFormat } from "../wire/frames.js";
import { everyRequest, type Answer, type AnswerOf, type Request } from "../wire/requests.js";
import { decodeAnswers, encodeRequests } from "../wire/client-codec.js";
import { fragmentBytes } from "../wire/sizes.js";
import { anonymous, senderOf, subjects } from "../wire/subjects.js";
import { quote } from "../base/text.js";
import { InboundActivity } from "./inbound-activity.js";
import { RpcClient } from "./rpc-client.js";
import type { RpcTransport } from "./inflight-tracker.js";
import { Uploads } from "./uploads.js";

const helloEveryMs = 250;
/** Equals the most attempts that a client can have in flight. */
const operatorRequestsMax = 4096;

/**
 * Connects an `RpcClient` to the bus. It batches the requests of one pass of the event loop into one message for each
 * node, decodes the answers, and keeps track of the cluster's members and time.
 */
export class ClientTransport implements RpcTransport {
  readonly rpc: RpcClient;
  /** The cluster's name, the client's zone and the topology are known once `handshake` has succeeded. */
  clusterName = "";
  zone = "";
  topology = new Topology([]);
  /** Set once the user is known to be no operator. Every request then goes on the clients' subjects, and a node decides. */
  isClientRole = false;
  readonly #clock: Clock;
  readonly #writer: FrameWriter;
  readonly #reader = new FrameReader();
  readonly #uploads: Uploads;
  readonly #inbound: InboundActivity;
  /** The requests to send, by node. Those that need an operator are under the node's name with a dot after it. */
  #outgoing = new Map<string, [number, Request][]>();
  #isFlushDue = false;
  /** The recent requests on the operators' subjects, by number, so that a denial can fail them or send them again. */
  readonly #operatorRequests = new Map<number, { node: string; grantable: Request | undefined }>();
  #clusterId: string | null = null;
  #timeOffsetMs = 0;
  /** The version of the membership that `topology` is from, or -1 if it is from a cluster file. */
  #membershipVersion = -1;
  #askedForMembersAtMs = -Infinity;
  #finishHandshake: ((result: Answer | DPaxosError) => void) | undefined;

  constructor(bus: Bus, clock: Clock, random: Random, user = anonymous) {
    this.#clock = clock;
    this.#writer = new FrameWriter(bus, random);
    this.#inbound = new InboundActivity(bus);
    this.#uploads = new Uploads(clock, {
      isFar: (node) => this.#zoneOf(node) !== this.zone,
      framesOf: (requests) => this.#writer.framesOf(this.#encode(requests), fragmentBytes),
      publish: (subject, frame) => bus.publish(subject, frame),
      ping: (node) => {
        const number = this.rpc.inflight.nextRequestNumber();
        this.#publish(subjects.request("client", node, this.rpc.id), [[number, { type: "ping" }]]);
        return number;
      },
    });
    this.rpc = new RpcClient(`${user}.${randomToken(random, 16)}`, this, clock);
    bus.subscribe(subjects.reply(this.rpc.id, "*"), (subject, payload) => this.#handleFrame(subject, payload));
  }

  /** Learns the cluster's zones from the nearest node, whose zone is also the client's unless `zone` says otherwise. */
  handshake(zone: string | undefined, timeoutMs: number, done: (error?: DPaxosError) => void): void {
    const deadlineMs = this.#clock.monotonicMs() + timeoutMs;
    let cancel = (): void => undefined;
    this.#finishHandshake = (result) => {
      this.#finishHandshake = undefined;
      cancel();
      done(result instanceof DPaxosError ? result : this.#handleWelcome(result, zone));
    };
    const hello = (): void => {
      const leftMs = deadlineMs - this.#clock.monotonicMs();
      if (leftMs <= 0) {
        this.#finishHandshake?.(
          new UnavailableError(`NATS is there, but no dpaxos node answered within ${timeoutMs} ms`),
        );
        return;
      }
      this.#publish(subjects.anyNode(this.rpc.id), [[everyRequest, { type: "hello" }]]);
      cancel = this.#clock.after(Math.min(leftMs, helloEveryMs), hello);
    };
    hello();
  }

  send(node: string, number: number, request: Request, bytes = 0): void {
    if (!this.#isFlushDue) this.#clock.soon(() => this.#flush());
    this.#isFlushDue = true;
    const forOperators = !this.isClientRole && needsOperator(request);
    if (this.#uploads.shouldPace(node, request, bytes)) {
      if (forOperators) this.#rememberOperatorRequests(node, [[number, request]]);
      const subject = subjects.request(forOperators ? "admin" : "client", node, this.rpc.id);
      this.#uploads.add(node, subject, [number, request], bytes);
      return;
    }
    const key = forOperators ? `${node}.` : node;
    const requests = this.#outgoing.get(key);
    if (requests) requests.push([number, request]);
    else this.#outgoing.set(key, [[number, request]]);
  }

  isSending(_node: string, number: number): boolean {
    return this.#uploads.has(number);
  }

  heardAtMs(node: string): number {
    return this.#inbound.heardAtMs(node, this.#clock.monotonicMs());
  }

  cancel(node: string): void {
    this.#uploads.cancel(node);
  }

  /** Fails the affected calls after NATS has denied this client `subject`. Nothing sent on it has reached a node. */
  handleDenial(subject: string): void {
    if (!subject.startsWith("dpaxos.admin.")) {
      const message = "these credentials may not call the cluster; use a client's or an operator's";
      this.#finishHandshake?.(errorOf("DENIED", message));
      this.rpc.failAll("DENIED", message);
      return;
    }
    const message = "only an operator may do this; use an operator's credentials";
    this.isClientRole = true;
    for (const [number, { node, grantable }] of [...this.#operatorRequests]) {
      this.#operatorRequests.delete(number);
      if (grantable) this.send(node, number, grantable);
      else this.rpc.handleAnswer(node, number, { type: "refused", code: "DENIED", message });
    }
  }

  rttMs(node: string): number {
    return this.topology.rttMs(this.zone, this.#zoneOf(node));
  }

  contacts(name: string): string[] {
    const { topology } = this;
    const leaving = (zone: string): string[] => topology.membersIn(zone).filter((node) => topology.isBarred(node));
    return topology.zonesByDistance(this.zone).flatMap((zone) => [...topology.ranking(zone, name), ...leaving(zone)]);
  }

  /** Asks any node for the current members, since every node that this client knows may have been replaced. */
  suspect(): void {
    this.#askForMembers(subjects.anyNode(this.rpc.id));
  }

  timeMs(nowMs = this.#clock.monotonicMs()): number {
    return Math.max(1, Math.floor(nowMs + this.#timeOffsetMs));
  }

  #zoneOf(node: string): string {
    const { topology } = this;
    return topology.zoneOf(topology.has(node) ? node : (topology.nodeNamed(node) ?? node));
  }

  #handleWelcome(answer: Answer, zone: string | undefined): DPaxosError | undefined {
    if (answer.type === "refused") return errorOf(answer.code, answer.message);
    if (answer.type !== "welcome") return new UnavailableError(`a node greeted this client with "${answer.type}"`);
    this.clusterName = answer.name;
    this.topology = new Topology(answer.zones);
    this.#membershipVersion = answer.version ?? -1;
    this.zone = zone ?? answer.zone;
    if (this.topology.zones.includes(this.zone)) return undefined;
    const zones = this.topology.zones.join(", ");
    return new InvalidArgumentError(`there is no zone ${quote(this.zone)}; the zones are ${zones}`);
  }

  #askForMembers(subject: string): void {
    const now = this.#clock.monotonicMs();
    if (now - this.#askedForMembersAtMs < helloEveryMs || this.rpc.isClosed) return;
    this.#askedForMembersAtMs = now;
    this.#publish(subject, [[everyRequest, { type: "hello" }]]);
  }

  /** Adopts a newer membership. A client whose zone was removed then belongs to the nearest zone that is left. */
  #updateMembers({ name, version, zones }: AnswerOf<"welcome">): void {
    if (name !== this.clusterName || version === null || version <= this.#membershipVersion) return;
    const topology = new Topology(zones);
    this.zone =
      [...this.topology.zonesByDistance(this.zone), ...topology.zones].find((zone) => topology.sizes.has(zone)) ?? "";
    this.topology = topology;
    this.#membershipVersion = version;
  }

  #flush(): void {
    const outgoing = this.#outgoing;
    this.#outgoing = new Map();
    this.#isFlushDue = false;
    for (const [key, requests] of outgoing) {
      const forOperators = key.endsWith(".");
      const node = forOperators ? key.slice(0, -1) : key;
      if (forOperators) this.#rememberOperatorRequests(node, requests);
      this.#publish(subjects.request(forOperators ? "admin" : "client", node, this.rpc.id), requests);
    }
    this.#uploads.flush();
  }

  #rememberOperatorRequests(node: string, requests: [number, Request][]): void {
    for (const [number, request] of requests)
      this.#operatorRequests.set(number, { node, grantable: isGrantable(request) ? request : undefined });
    for (const oldest of this.#operatorRequests.keys()) {
      if (this.#operatorRequests.size <= operatorRequestsMax) return;
      this.#operatorRequests.delete(oldest);
    }
  }

  #publish(subject: string, all: [number, Request][]): void {
    this.#writer.publishEncoded(subject, all, (requests) => this.#encode(requests));
  }

  #encode(requests: [number, Request][]): Uint8Array {
    return encodeRequests({ cluster: this.#clusterId, zone: this.zone, requests, answersProbes: true });
  }

  #handleFrame(subject: string, payload: Uint8Array): void {
    const body = this.#reader.read(subject, payload);
    this.#inbound.noteFrame(payload.length);
    if (body === "partial") this.#inbound.noteFragment(senderOf(subject), this.#clock.monotonicMs());
    if (body === "newer") {
      const message = `the cluster speaks a newer wire format than this client's ${wireFormat}; upgrade the dpaxos package`;
      this.#finishHandshake?.(new UnavailableError(message));
    }
    const frame = typeof body === "string" ? undefined : decodeAnswers(body);
    if (!frame) return;
    this.#clusterId ??= frame.cluster;
    const nowMs = this.#clock.monotonicMs();
    this.#timeOffsetMs = frame.timeMs - nowMs;
    const node = this.rpc.inflight.intern(senderOf(subject));
    for (const [number, answer] of frame.answers) {
      if (answer.type === "pong") this.#uploads.handlePong(node, number);
      if (number !== everyRequest || answer.type === "pushed") this.rpc.handleAnswer(node, number, answer, nowMs);
      else if (answer.type === "pong") this.send(node, everyRequest, { type: "ping", probe: answer.probe });
      else if (this.#finishHandshake) this.#finishHandshake(answer);
      else if (answer.type === "welcome") this.#updateMembers(answer);
      else if (answer.type === "refused") this.rpc.failAll(answer.code, answer.message);
    }
    if ((frame.version ?? -1) > this.#membershipVersion && !this.#finishHandshake)
      this.#askForMembers(subjects.request("client", node, this.rpc.id));
  }
}
