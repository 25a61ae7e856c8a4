import type { IncomingMessage, ServerResponse } from "node:http";
import {
  ClosedError,
  LimitExceededError,
  OutcomeUnknownError,
  OverloadedError,
  type UnavailableError,
} from "../../base/errors.js";
import type { Bounds, Budget, Budgets } from "../limits.js";
import { guardHeaders, Refusal, type Reply } from "./reply.js";

/** A body may come a byte at a time, and each piece costs about this much to hold. */
const chunkOverheadBytes = 128;
/** An answer of this size fits the system's buffers, so it is never refused. */
const smallBytes = 16 * 1024;

/** One request and its answer. Whatever it takes of a budget comes back when it is over, however it ends. */
export class HttpRequest {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly method: string;
  /** As they were sent. A URL parser would take the key `..` for a step up. */
  readonly path: string;
  readonly query: string;
  readonly bounds: Bounds;
  readonly budgets: Budgets;
  /** The partition that its path names, once that has been read and if it is a name. */
  partition: string | undefined;
  /** How the metrics know its route. */
  countsAs = "";
  /** Set if it was refused for want of room or of a cluster before any node could count it. */
  turnedAway: { request: string; answer: "overloaded" | "unavailable" } | undefined;
  readonly #over = new AbortController();
  readonly #returns: (() => void)[] = [];
  #awaitsContinue: boolean;

  constructor(request: IncomingMessage, response: ServerResponse, bounds: Bounds, budgets: Budgets) {
    const [, path = "", query = ""] = /^(?:https?:\/\/[^/?]*)?([^?]*)\??(.*)$/is.exec(request.url ?? "") ?? [];
    this.request = request;
    this.response = response;
    this.method = request.method ?? "";
    this.path = path;
    this.query = query;
    this.bounds = bounds;
    this.budgets = budgets;
    this.#awaitsContinue = request.headers.expect !== undefined;
    response.once("close", () => {
      this.#over.abort("the visit is over");
      for (const giveBack of this.#returns.splice(0)) giveBack();
    });
  }

  /** Aborts once the answer has left, or the caller has. */
  get signal(): AbortSignal {
    return this.#over.signal;
  }

  get onlyReads(): boolean {
    return this.method === "GET" || this.method === "HEAD";
  }

  /** Notes the refusal for the metrics, and gives it back to be thrown. */
  turnAway(error: OverloadedError | UnavailableError): Error {
    this.turnedAway = { request: this.countsAs, answer: error.code === "OVERLOADED" ? "overloaded" : "unavailable" };
    return error;
  }

  /** Takes one of `budget` until the visit is over. */
  admit(budget: Budget, what: string): void {
    if (!budget.hasRoomFor(1))
      throw this.turnAway(new OverloadedError(`this node has no room for more ${what} over HTTP; try again`));
    this.#hold(budget, 1);
  }

  /** Refuses a body that is too long by its header where it has one, and so before it is sent. */
  async body(what: string, bytesMax: number): Promise<Buffer> {
    const { request } = this;
    const { "content-length": declared = "0", "content-encoding": encoding = "identity" } = request.headers;
    if (Number(declared) > bytesMax)
      throw new LimitExceededError(`${what} has ${declared} bytes; the limit is ${bytesMax}`);
    if (encoding.toLowerCase() !== "identity")
      throw new Refusal(415, "INVALID_ARGUMENT", `${what} has a Content-Encoding; send it as it is`);
    if (request.headers["content-range"] !== undefined)
      throw new Refusal(400, "INVALID_ARGUMENT", `${what} has a Content-Range; send the whole of it`);
    if (!this.budgets.bytes.hasRoomFor(Number(declared))) throw this.turnAway(tooManyBytes());
    if (this.#awaitsContinue) this.response.writeContinue();
    this.#awaitsContinue = false;

    const chunks: Buffer[] = [];
    let bytes = 0;
    await new Promise((resolve, reject) => {
      const fail = (error: Error): void => {
        request.off("data", take);
        reject(error);
      };
      const take = (chunk: Buffer): void => {
        const weight = chunk.length + chunkOverheadBytes;
        bytes += chunk.length;
        if (bytes > bytesMax) return fail(new LimitExceededError(`${what} has over ${bytesMax} bytes, its limit`));
        if (!this.budgets.bytes.hasRoomFor(weight)) return fail(this.turnAway(tooManyBytes()));
        this.#hold(this.budgets.bytes, weight);
        chunks.push(chunk);
      };
      const cutShort = (): void => fail(new ClosedError(`${what} was cut short`));
      if (request.destroyed) cutShort();
      request.on("data", take).once("end", resolve).once("error", cutShort);
    });
    return Buffer.concat(chunks.splice(0));
  }

  /** A large answer is not held while too many others wait for their readers. */
  checkRoomFor({ body = "" }: Reply): void {
    const bytes = Buffer.byteLength(body);
    if (bytes <= smallBytes || this.budgets.bytes.hasRoomFor(bytes)) return;
    if (this.onlyReads) throw tooManyBytes();
    throw new OutcomeUnknownError("the call has run, but this node holds too many bytes to send its results");
  }

  send({ status, headers, body }: Reply): void {
    const { request, response, bounds } = this;
    if (this.signal.aborted) return;
    const bytes = typeof body === "string" ? Buffer.from(body) : body;
    this.#hold(this.budgets.bytes, bytes?.length ?? 0);
    response.setTimeout(bounds.stallMs, () => response.destroy());
    response.writeHead(status, { ...guardHeaders, ...(bytes && { "content-length": bytes.length }), ...headers });
    const hasBody = Number(request.headers["content-length"]) > 0 || "transfer-encoding" in request.headers;
    if (request.complete || !hasBody || this.#awaitsContinue) {
      response.end(bytes);
      return;
    }
    // Closing on a caller who is still sending would reset the connection, and lose the answer with it.
    response.flushHeaders();
    if (bytes) response.write(bytes);
    const timer = setTimeout(() => response.destroy(), bounds.lingerMs);
    this.#returns.push(() => clearTimeout(timer));
    request.once("end", () => response.end()).resume();
  }

  #hold(budget: Budget, amount: number): void {
    if (!this.signal.aborted) this.#returns.push(budget.take(amount));
  }
}

function tooManyBytes(): OverloadedError {
  return new OverloadedError("this node holds too many bytes of other requests and answers; try again");
}
