import type { ByteString } from "../../base/byte-string.js";
import type { Argv } from "../../kv/redis/command.js";
import { errorReply, isError, nullArray } from "../../kv/redis/reply.js";
import type { Client } from "./client.js";
import { admit, findCommand, type Found } from "./lookup.js";
import { encodeOutcome, failureOf, Frames, runHandler, type Outcome } from "./outcome.js";
import { sizeOfCommand } from "./resp/parser.js";
import { serverCommandsByName } from "./server-commands/table.js";
import { discard, enqueue, hasOnlyData, refuseBlock } from "./transactions.js";

/** How many commands may be under way at first, and again after a large reply. */
const firstWindow = 16;
const largeReplyBytes = 64 * 1024;

/** A command that is under way, or whose reply waits for an earlier one. */
interface Slot {
  bytes: number;
  isSilent: boolean;
  text: ByteString | undefined;
  next: Slot | undefined;
}

/**
 * Runs one connection's commands, and gives their replies in the same order. Commands on keys overlap, as the executor
 * keeps their order. Any other command runs alone, since it may depend on those before it, or change those after it.
 */
export class Pipeline {
  bytes = 0;
  readonly #client: Client;
  readonly #send: (text: ByteString) => void;
  readonly #onProgress: () => void;
  #first: Slot | undefined;
  #last: Slot | undefined;
  #length = 0;
  #window = firstWindow;
  #runsAlone = false;

  /** `onProgress` is called after a reply that has not come at once. */
  constructor(client: Client, send: (text: ByteString) => void, onProgress: () => void) {
    this.#client = client;
    this.#send = send;
    this.#onProgress = onProgress;
  }

  get isEmpty(): boolean {
    return this.#length === 0;
  }

  get hasRoom(): boolean {
    return !this.#runsAlone && this.#length < this.#window && this.bytes < this.#client.host.limits.pipelinedBytesMax;
  }

  /** Returns false, and does nothing, if the command must wait until the pipeline is empty. */
  submit(argv: Argv): boolean {
    const client = this.#client;
    const found = admit(client, findCommand(serverCommandsByName, argv));
    const isQueued =
      client.block !== undefined && !(found.kind === "server" && found.command.runs?.includes("unqueued"));
    const mayOverlap = isQueued || this.#mayOverlap(found);
    if (!mayOverlap && !this.isEmpty) return false;
    if (found.kind === "refused") {
      this.#refuse(found);
      return true;
    }
    client.lastCommand = found.name;
    client.host.stats.countCall(found.name);
    const slot = this.#addSlot(sizeOfCommand(argv) + (found.name === "exec" ? (client.block?.bytes ?? 0) : 0));
    if (client.block && isQueued) this.#fill(slot, enqueue(client, client.block, argv, found));
    else if (found.kind === "server") this.#await(slot, runHandler(client, found), mayOverlap);
    else if (mayOverlap) client.executor.run(argv, (reply) => this.#fillLater(slot, reply));
    else this.#await(slot, this.#block(argv), false);
    return true;
  }

  /** Replies with an error to input that is no command. */
  reject(problem: string): void {
    this.#refuse({ kind: "refused", name: "", reply: errorReply(problem) });
  }

  /** What a client has sent behind a blocking command depends on that, so it is dropped if the client goes meanwhile. */
  async #block(argv: Argv): Promise<Outcome> {
    const client = this.#client;
    const reply = await client.host.blocked.run(client, argv).catch((error: unknown) => failureOf(client, error));
    if (!client.isGone || reply !== nullArray) return reply;
    client.link.quit();
    return new Frames("");
  }

  #mayOverlap(found: Found): boolean {
    if (found.kind === "data") return !found.command.flags.includes("blocking");
    return found.kind === "refused" || found.name === "multi" || (found.name === "exec" && hasOnlyData(this.#client));
  }

  #refuse({ name, reply }: Found & { kind: "refused" }): void {
    refuseBlock(this.#client);
    if (name === "exec" && isError(reply)) {
      discard(this.#client);
      reply = errorReply(`EXECABORT Transaction discarded because of: ${reply.text.replace(/^ERR /, "")}`);
    }
    this.#fill(this.#addSlot(0), reply);
  }

  #addSlot(bytes: number): Slot {
    const client = this.#client;
    const slot: Slot = { bytes, isSilent: client.replies !== "on", text: undefined, next: undefined };
    if (client.replies === "skip") client.replies = "on";
    if (this.#last) this.#last.next = slot;
    else this.#first = slot;
    this.#last = slot;
    this.#length++;
    this.bytes += bytes;
    return slot;
  }

  #await(slot: Slot, outcome: Outcome | Promise<Outcome>, mayOverlap: boolean): void {
    // These two turn replies on again, and are the first to get one.
    if (["client|reply", "reset"].includes(this.#client.lastCommand)) slot.isSilent = this.#client.replies !== "on";
    if (!(outcome instanceof Promise)) return this.#fill(slot, outcome);
    this.#runsAlone = !mayOverlap;
    void outcome.then((result) => {
      if (!mayOverlap) this.#runsAlone = false;
      this.#fillLater(slot, result);
    });
  }

  #fillLater(slot: Slot, outcome: Outcome): void {
    this.#fill(slot, outcome);
    this.#onProgress();
  }

  #fill(slot: Slot, outcome: Outcome): void {
    const { protocol, host } = this.#client;
    const text = (slot.text = slot.isSilent ? "" : encodeOutcome(outcome, protocol));
    if (typeof outcome === "object" && outcome && "type" in outcome && outcome.type === "error") host.stats.errors++;
    this.#window = text.length > largeReplyBytes ? firstWindow : Math.min(this.#window + 1, host.limits.pipelinedMax);
    for (let first = this.#first; first?.text !== undefined; first = this.#first) {
      this.#first = first.next;
      this.#length--;
      this.bytes -= first.bytes;
      this.#send(first.text);
    }
    if (!this.#first) this.#last = undefined;
  }
}
