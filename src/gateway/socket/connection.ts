import type { IncomingHttpHeaders } from "node:http";
import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import {
  ConflictError,
  DeniedError,
  InvalidArgumentError,
  LimitExceededError,
  OverloadedError,
  UnavailableError,
} from "../../base/errors.js";
import { StampRefusedError } from "../../rpc/relayed-writes.js";
import type { Caller } from "../backend.js";
import { digestOf } from "../digest.js";
import { authorize } from "../http/authorization.js";
import { isExpectedError, toHttpError } from "../http/reply.js";
import type { SocketHost } from "./host.js";
import { Intake } from "./intake.js";
import { readEnvelope, readMessage, type Message, type MessageOf } from "./messages.js";
import { Outbox } from "./outbox.js";
import { mayWrite, OpenRequests } from "./requests.js";

const policyViolation = 1008;
/** The library answers each ping, and those answers queue up for a client that does not read. */
const pongBytesMax = 256 * 1024;

/** One client's WebSocket: who it is, its messages, and the deadlines by which it must send and read. */
export class SocketConnection {
  readonly #socket: WebSocket;
  readonly #headers: IncomingHttpHeaders;
  readonly #host: SocketHost;
  readonly #intake: Intake;
  readonly #outbox: Outbox;
  readonly #requests: OpenRequests;
  readonly #openedAtMs = performance.now();
  #caller: Caller | undefined;
  #origin: string | undefined;
  #isGreeting = false;
  #stateSentAtMs = 0;
  #pingedAtMs = -Infinity;
  #endedAtMs = Infinity;

  constructor(socket: WebSocket, connection: Duplex, headers: IncomingHttpHeaders, host: SocketHost) {
    this.#socket = socket;
    this.#headers = headers;
    this.#host = host;
    this.#outbox = new Outbox(socket, connection);
    this.#requests = new OpenRequests(this.#outbox, host.quotas, (label) =>
      host.node.countRejection(label, "overloaded"),
    );
    this.#intake = new Intake(socket, connection, host.quotas.arrivingBytes, () => this.#refuseLarge());
    socket.on("message", (data, isBinary) => this.#receive(!isBinary && Buffer.isBuffer(data) ? data : undefined));
    socket.on("ping", () => socket.bufferedAmount > pongBytesMax && socket.terminate());
    // The library has sent the client the reason already.
    socket.on("error", () => this.#stop());
    socket.on("close", () => {
      this.#stop();
      this.#outbox.clear();
    });
  }

  /** Sends the client the reason, and closes the socket. */
  end(reason: unknown): void {
    if (this.#endedAtMs < Infinity) return;
    this.#sendError(null, reason, false);
    this.#stop();
    this.#socket.close(policyViolation);
  }

  /** Enforces the deadlines. One timer calls this for all sockets, so an idle one costs almost nothing. */
  check(nowMs: number): void {
    const { headersMs, requestMs, stallMs, lingerMs, socketSilenceMs, socketHeartbeatMs } = this.#host.limits;
    const { heardAtMs, begunAtMs } = this.#intake;
    const { stalledSinceMs } = this.#outbox;
    // While something waits to be sent, the socket may not be read, and its silence says nothing.
    const silentMs = stalledSinceMs < Infinity ? 0 : nowMs - heardAtMs;
    const isUnanswered = this.#pingedAtMs > heardAtMs && nowMs - this.#pingedAtMs > stallMs && silentMs > 0;
    if (nowMs - this.#endedAtMs > lingerMs || nowMs - stalledSinceMs > stallMs || isUnanswered)
      this.#socket.terminate();
    else if (!this.#caller && nowMs - this.#openedAtMs > headersMs)
      this.end(new UnavailableError(`no hello was accepted within ${headersMs} ms`));
    else if (nowMs - begunAtMs > requestMs && silentMs > 0)
      this.end(new LimitExceededError(`a message came too slowly; it may take ${requestMs} ms`));
    else if (silentMs > socketSilenceMs && this.#pingedAtMs < heardAtMs) {
      this.#pingedAtMs = nowMs;
      this.#socket.ping();
    } else if (this.#caller && nowMs - this.#stateSentAtMs > socketHeartbeatMs && this.#endedAtMs === Infinity)
      this.#sendState(undefined, this.#caller);
  }

  #receive(data: Buffer | undefined): void {
    if (this.#endedAtMs < Infinity) return;
    try {
      if (!data) throw new InvalidArgumentError("a message must be text, and this one is binary");
      void this.#serve(readEnvelope(data.toString()), data.length);
    } catch (error) {
      this.end(error);
    }
  }

  async #serve(envelope: { id: number }, bytes: number): Promise<void> {
    let isWrite = false;
    try {
      const message = readMessage(envelope);
      isWrite = mayWrite(message);
      await this.#dispatch(message, bytes);
    } catch (error) {
      if (this.#caller) this.#sendError(envelope.id, error, isWrite);
      else this.end(error);
    }
  }

  #dispatch(message: Message, bytes: number): Promise<void> | undefined {
    if (message.type === "hello") return this.#greet(message);
    const caller = this.#caller;
    if (!caller) throw new DeniedError("send a hello first, and wait for its answer");
    if (message.type === "watch") return this.#requests.watch(caller, message);
    if (message.type === "ping") this.#sendState(message.id, caller);
    else if (message.type === "cancel") this.#requests.cancel(message.id);
    else return this.#requests.call(caller, message, bytes, this.#origin);
    return undefined;
  }

  /** The first hello says who the client is. A later one renews its token. */
  async #greet({ id, token, client }: MessageOf<"hello">): Promise<void> {
    if (this.#isGreeting) throw new InvalidArgumentError("wait for the answer to one hello before you send another");
    const { authenticator, openBackend } = this.#host;
    const headers = token === undefined ? this.#headers : { ...this.#headers, authorization: `Bearer ${token}` };
    this.#isGreeting = true;
    const [principal, backend] = await Promise.all([
      authorize(authenticator, headers, "client", openBackend),
      openBackend(),
    ]).finally(() => (this.#isGreeting = false));
    if (this.#endedAtMs < Infinity) return;
    if (this.#caller?.renew(principal) === false)
      throw new ConflictError("the new token is for another user or scope; open another socket for it");
    const isFirst = !this.#caller;
    const caller = (this.#caller ??= backend.as(principal));
    if (isFirst) {
      if (principal.token) caller.ended.addEventListener("abort", () => this.end(caller.ended.reason));
      this.#origin = client === undefined ? undefined : digestOf(client);
      this.#intake.acceptsLarge = true;
    }
    this.#sendState(id, caller);
  }

  /** Answers a hello or a ping, or without an id sends a heartbeat. A node that cannot serve closes the socket, so that its client tries another. */
  #sendState(id: number | undefined, caller: Caller): void {
    this.#stateSentAtMs = performance.now();
    const { node } = this.#host;
    try {
      const problem = node.problem();
      if (problem !== null) throw new UnavailableError(problem);
      const { zone, rpc } = caller.session().connection;
      this.#send({
        id,
        result: {
          node: caller.node,
          zone,
          timeMs: rpc.transport.timeMs(),
          tokenEndsAtMs: caller.principal.token?.endsAtMs ?? null,
          isCutOff: node.isCutOff(),
          revisions: this.#requests.revisions,
        },
      });
    } catch (error) {
      this.end(error);
    }
  }

  #sendError(id: number | null, error: unknown, mayHaveWritten: boolean): void {
    if (!isExpectedError(error)) this.#host.node.logger.error({ err: error }, "a request over a WebSocket has failed");
    const { code, message } = toHttpError(error, mayHaveWritten);
    this.#send({ id, error: { code, message, stamp: error instanceof StampRefusedError ? error.stamp : undefined } });
  }

  #send(message: object): void {
    void this.#outbox.send(JSON.stringify(message), this.#host.quotas.eventBytes);
  }

  #refuseLarge(): void {
    this.end(
      this.#caller
        ? new OverloadedError("this node holds too many bytes of other messages; try again")
        : new LimitExceededError("the first message is too large; it must be a hello"),
    );
    // The reason leaves at the end of this turn.
    process.nextTick(() => {
      this.#socket.terminate();
    });
  }

  #stop(): void {
    if (this.#endedAtMs < Infinity) return;
    this.#endedAtMs = performance.now();
    this.#requests.close();
    this.#caller?.close();
  }
}
