import type { IncomingMessage, ServerResponse } from "node:http";
import {
  ClosedError,
  LimitExceededError,
  OutcomeUnknownError,
  OverloadedError,
  type UnavailableError,
} from "../../base/errors.js";
import type { GatewayLimits, Quota, Quotas } from "../limits.js";
import { securityHeaders, HttpError, type Reply } from "./reply.js";

/** The memory that each chunk of a body costs beyond its bytes. A body may arrive one byte at a time. */
const chunkOverheadBytes = 128;
/** A response up to this size fits the system's buffers, so it is never refused. */
const smallBytes = 16 * 1024;

/** One HTTP request and its response. What it takes from a quota is released when it ends, for whatever reason. */
export class HttpExchange {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly method: string;
  /** The path and the query as they were sent. A URL parser would resolve the key `..` as a parent folder. */
  readonly path: string;
  readonly query: string;
  readonly limits: GatewayLimits;
  readonly quotas: Quotas;
  /** The partition that the path names, once that has been parsed and found valid. */
  partition: string | undefined;
  /** The caller's user, once it is known. */
  user: string | undefined;
  /** The route's `request` label in the metrics. */
  requestLabel = "";
  /** Set if the request was rejected here, for lack of quota or of a backend, so that no node has counted it. */
  rejection: { request: string; answer: "overloaded" | "unavailable" } | undefined;
  readonly #ended = new AbortController();
  readonly #cleanups: (() => void)[] = [];
  #awaitsContinue: boolean;

  constructor(request: IncomingMessage, response: ServerResponse, limits: GatewayLimits, quotas: Quotas) {
    const [, path = "", query = ""] = /^(?:https?:\/\/[^/?]*)?([^?]*)\??(.*)$/is.exec(request.url ?? "") ?? [];
    this.request = request;
    this.response = response;
    this.method = request.method ?? "";
    this.path = path;
    this.query = query;
    this.limits = limits;
    this.quotas = quotas;
    this.#awaitsContinue = request.headers.expect !== undefined;
    response.once("close", () => {
      this.#ended.abort("the exchange has ended");
      for (const release of this.#cleanups.splice(0)) release();
    });
  }

  /** Aborts once the response has been sent, or the caller has disconnected. */
  get signal(): AbortSignal {
    return this.#ended.signal;
  }

  get isReadOnly(): boolean {
    return this.method === "GET" || this.method === "HEAD";
  }

  /** Records the rejection for the metrics, and returns the error for the caller to throw. */
  noteRejection(error: OverloadedError | UnavailableError): Error {
    this.rejection = { request: this.requestLabel, answer: error.code === "OVERLOADED" ? "overloaded" : "unavailable" };
    return error;
  }

  /** Takes one unit of `quota` until the exchange ends. Throws `OverloadedError` if none is left. */
  admit(quota: Quota, what: string): void {
    if (!quota.hasRoomFor(1, this.user))
      throw this.noteRejection(new OverloadedError(`this node has no room for more ${what} over HTTP; try again`));
    this.#hold(quota, 1);
  }

  /** Reads the body. If its `Content-Length` is over `bytesMax`, it is refused before it is sent. */
  async body(what: string, bytesMax: number): Promise<Buffer> {
    const { request } = this;
    const { "content-length": declared = "0", "content-encoding": encoding = "identity" } = request.headers;
    if (Number(declared) > bytesMax)
      throw new LimitExceededError(`${what} has ${declared} bytes; the limit is ${bytesMax}`);
    if (encoding.toLowerCase() !== "identity")
      throw new HttpError(415, "INVALID_ARGUMENT", `${what} has a Content-Encoding; send it as it is`);
    if (request.headers["content-range"] !== undefined)
      throw new HttpError(400, "INVALID_ARGUMENT", `${what} has a Content-Range; send the whole of it`);
    if (!this.quotas.bytes.hasRoomFor(Number(declared), this.user)) throw this.noteRejection(tooManyBytes());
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
        const cost = chunk.length + chunkOverheadBytes;
        bytes += chunk.length;
        if (bytes > bytesMax) return fail(new LimitExceededError(`${what} has over ${bytesMax} bytes, its limit`));
        if (!this.quotas.bytes.hasRoomFor(cost, this.user)) return fail(this.noteRejection(tooManyBytes()));
        this.#hold(this.quotas.bytes, cost);
        chunks.push(chunk);
      };
      const handleAbort = (): void => fail(new ClosedError(`${what} was cut short`));
      if (request.destroyed) handleAbort();
      request.on("data", take).once("end", resolve).once("error", handleAbort);
    });
    return Buffer.concat(chunks.splice(0));
  }

  /** Throws if the reply is large and too many bytes of other responses are waiting for their readers. */
  checkRoomFor({ body = "" }: Reply): void {
    const bytes = Buffer.byteLength(body);
    if (bytes <= smallBytes || this.quotas.bytes.hasRoomFor(bytes, this.user)) return;
    if (this.isReadOnly) throw tooManyBytes();
    throw new OutcomeUnknownError("the call has run, but this node holds too many bytes to send its results");
  }

  send({ status, headers, body }: Reply): void {
    const { request, response, limits } = this;
    if (this.signal.aborted) return;
    const bytes = typeof body === "string" ? Buffer.from(body) : body;
    this.#hold(this.quotas.bytes, bytes?.length ?? 0);
    response.setTimeout(limits.stallMs, () => response.destroy());
    response.writeHead(status, { ...securityHeaders, ...(bytes && { "content-length": bytes.length }), ...headers });
    const hasBody = Number(request.headers["content-length"]) > 0 || "transfer-encoding" in request.headers;
    if (request.complete || !hasBody || this.#awaitsContinue) {
      response.end(bytes);
      return;
    }
    // The rest of the body is read and dropped. Closing while the caller still sends would reset the connection, and
    // lose the response.
    response.flushHeaders();
    if (bytes) response.write(bytes);
    const timer = setTimeout(() => response.destroy(), limits.lingerMs);
    this.#cleanups.push(() => clearTimeout(timer));
    request.once("end", () => response.end()).resume();
  }

  #hold(quota: Quota, amount: number): void {
    if (!this.signal.aborted) this.#cleanups.push(quota.take(amount, this.user));
  }
}

function tooManyBytes(): OverloadedError {
  return new OverloadedError("this node holds too many bytes of other requests and answers; try again");
}
