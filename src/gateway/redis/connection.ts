import type { Socket } from "node:net";
import type { ByteString } from "../../base/byte-string.js";
import { errorReply, nullArray } from "../../kv/redis/reply.js";
import { Client, type ClientLink } from "./client.js";
import type { RedisHost } from "./host.js";
import { Output } from "./output.js";
import { Pipeline } from "./pipeline.js";
import { CommandParser } from "./resp/parser.js";
import type { DropReason } from "./stats.js";

/** A connection lets the node's other work run once its commands have taken this long. */
const turnMsMax = 4;
/** How long input is read and dropped after the last reply. A close with unread input could discard that reply. */
const lingerMs = 2000;

/** Any web page can have a browser post to a local port, and the lines of its body would run as commands. */
function isHttp([name = ""]: ByteString[]): boolean {
  return name.length <= 5 && /^(post|host:)$/i.test(name);
}

/** One client's socket. It reads commands only as fast as they can run and their replies are taken. */
export class Connection implements ClientLink {
  readonly client: Client;
  readonly addresses: ClientLink["addresses"];
  readonly #socket: Socket;
  readonly #host: RedisHost<Client>;
  readonly #output: Output;
  readonly #pipeline: Pipeline;
  #parser = new CommandParser();
  /** A command that waits for the pipeline to empty. */
  #next: ByteString[] | undefined;
  /** From `closing` on it takes no more commands, and from `closed` on none is under way. */
  #state: "open" | "closing" | "closed" = "open";
  #isAdvancing = false;
  #needsInput = true;
  #releaseInput: (() => void) | undefined;
  #closedAtMs = Infinity;

  constructor(id: number, socket: Socket, host: RedisHost<Client>) {
    this.#socket = socket;
    this.#host = host;
    this.addresses = [
      `${socket.remoteAddress ?? ""}:${socket.remotePort ?? 0}`,
      `${socket.localAddress ?? ""}:${socket.localPort ?? 0}`,
    ];
    this.client = new Client(id, host, this);
    this.#output = new Output(socket, host.limits, host.quotas.output, this.#advance);
    this.#pipeline = new Pipeline(this.client, (text) => this.#send(text), this.#advance);
    socket.on("data", (chunk: Buffer) => this.#receive(chunk));
    socket.on("end", () => this.#noteGone());
    socket.on("error", () => this.drop()).on("close", () => this.drop());
  }

  get unreadBytes(): number {
    return this.#parser.heldBytes;
  }

  get unsentBytes(): number {
    return this.#output.unsentBytes;
  }

  push(frame: ByteString): void {
    if (this.#output.isBelow(this.#host.limits.subscriberBytesMax)) this.#send(frame);
    else this.drop("slow_subscriber");
  }

  quit(): void {
    if (this.#state === "open") this.#state = "closing";
    this.#parser = new CommandParser();
    this.#next = undefined;
  }

  drop(reason?: DropReason): void {
    if (reason && !this.#socket.destroyed) this.#host.stats.countDrop(reason);
    this.#socket.destroy();
    this.#output.discard();
    this.#host.channels.removeClient(this.client);
    this.quit();
    this.#noteGone();
  }

  /** Closes once the commands under way have their replies, so that the client goes to another node. */
  drain(): void {
    this.quit();
    this.client.unblock?.(errorReply("TRYAGAIN this node is stopping; use another"));
    this.#advance();
  }

  checkDeadlines(nowMs: number): void {
    const { smallBytes, stallMs } = this.#host.limits;
    const isSilent = nowMs - this.client.activeAtMs > stallMs;
    if (this.#output.isStalled(nowMs) || (isSilent && this.#needsInput && this.unreadBytes > smallBytes))
      this.drop("stalled");
    else if (nowMs - this.#closedAtMs > lingerMs && this.unsentBytes === 0) this.drop();
  }

  #send(text: ByteString): void {
    this.#host.stats.bytesOut += text.length;
    this.#output.write(text);
  }

  #receive(chunk: Buffer): void {
    if (this.#state !== "open") return;
    this.#host.stats.bytesIn += chunk.length;
    this.client.activeAtMs = performance.now();
    this.#parser.push(chunk);
    this.#needsInput = false;
    this.#advance();
  }

  /** The commands that have arrived still run, up to the first blocking one. */
  #noteGone(): void {
    this.client.isGone = true;
    this.client.unblock?.(nullArray);
    this.#advance();
  }

  readonly #advance = (): void => {
    if (this.#isAdvancing || this.#state === "closed") return;
    this.#isAdvancing = true;
    let hasMore: boolean;
    try {
      hasMore = this.#submitCommands();
    } catch (error) {
      // One client's input must not end the node.
      this.#host.logger.error({ err: error }, "a Redis connection has failed");
      this.drop();
      this.#finish();
      return;
    }
    this.#boundInput();
    if (hasMore) setImmediate(this.#resume);
    else this.#isAdvancing = false;
    if (this.client.isGone && this.#needsInput && !this.#next) this.quit();
    if (this.#state === "closing" && this.#pipeline.isEmpty) this.#finish();
  };

  readonly #resume = (): void => {
    this.#isAdvancing = false;
    this.#advance();
  };

  /** Returns true if it has stopped only to end the turn. */
  #submitCommands(): boolean {
    if (this.#needsInput && !this.#next) return false;
    const pipeline = this.#pipeline;
    const { limits, quotas, stats } = this.#host;
    const endMs = performance.now() + turnMsMax;
    for (let count = 1; count % 4 > 0 || performance.now() < endMs; count++) {
      if (this.#state !== "open" || !pipeline.hasRoom || !this.#output.isBelow(limits.unsentBytesMax)) return false;
      if (!pipeline.isEmpty && (this.#next ?? !quotas.input.hasRoomFor(0))) return false;
      const input = this.#next ?? this.#parser.next(this.client.principal !== undefined);
      this.#needsInput = input === undefined;
      if (input === undefined) return false;
      if (!Array.isArray(input)) {
        pipeline.reject(input.problem);
        if (!input.isFatal) continue;
        stats.countDrop("protocol");
        this.quit();
      } else if (isHttp(input)) this.drop("protocol");
      else this.#next = pipeline.submit(input) ? undefined : input;
    }
    return true;
  }

  #boundInput(): void {
    const { client, unreadBytes } = this;
    const { limits, quotas } = this.#host;
    const bytes = unreadBytes + this.#pipeline.bytes + client.watchedBytes + (client.block?.bytes ?? 0);
    const isLarge = bytes > limits.smallBytes;
    this.#releaseInput?.();
    const isPortFull = isLarge && !quotas.input.hasRoomFor(bytes);
    this.#releaseInput = isLarge ? quotas.input.take(bytes) : undefined;
    const isFull = isPortFull || (unreadBytes > limits.unreadBytesMax && !this.#needsInput);
    if (!isFull || this.#state !== "open") this.#socket.resume();
    // A socket that is not read does not show that its client has gone, and a blocked one would then lose an element.
    else if (client.unblock) this.drop("no_room");
    else if (!this.#needsInput || !this.#pipeline.isEmpty) this.#socket.pause();
    else {
      this.#pipeline.reject("OOM the node holds too many unfinished commands; connect again later");
      this.#host.stats.countDrop("no_room");
      this.quit();
    }
  }

  #finish(): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    this.#closedAtMs = performance.now();
    this.#releaseInput?.();
    this.#releaseInput = undefined;
    this.#host.clients.delete(this.client.id);
    this.client.close();
    this.#output.end();
    this.#socket.resume();
  }
}
