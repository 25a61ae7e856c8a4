/** Parses the part of the NATS client protocol that this package's own connections use. */
import { payloadBytesMax } from "../../embedded/network.js";

/** The limit of a NATS server with default settings. */
const lineBytesMax = 4096;
const tokensMax = 32;
const lineEnd = Buffer.from("\r\n");

export type Command =
  | { type: "connect" | "ping" | "pong" }
  | { type: "subscribe"; subject: string; queue: string | undefined; id: string }
  | { type: "unsubscribe"; id: string }
  | { type: "publish"; subject: string; payload: Buffer };

/** A violation of the protocol. The message is sent to the client, so it must repeat none of the client's input. */
export class ProtocolError extends Error {}

/** Splits a byte stream into commands. It buffers at most one line or one payload. */
export class CommandReader {
  #line: Buffer = Buffer.alloc(0);
  /** The payload that is being read, with room for the end of its line. */
  #body: { subject: string; bytes: Buffer; filled: number } | undefined;

  /** Yields the commands that `chunk` completes. After a `ProtocolError` the rest of the stream cannot be parsed. */
  *read(chunk: Buffer): Generator<Command, void> {
    for (let offset = 0; offset < chunk.length;) {
      const body = this.#body;
      if (body) {
        const count = chunk.copy(body.bytes, body.filled, offset);
        offset += count;
        body.filled += count;
        if (body.filled < body.bytes.length) return;
        if (!body.bytes.subarray(-2).equals(lineEnd)) throw new ProtocolError("A Payload Is Longer Than Declared");
        this.#body = undefined;
        yield { type: "publish", subject: body.subject, payload: body.bytes.subarray(0, -2) };
        continue;
      }
      const newline = chunk.indexOf("\n", offset);
      const end = newline < 0 ? chunk.length : newline + 1;
      if (this.#line.length + end - offset > lineBytesMax) throw new ProtocolError("Maximum Control Line Exceeded");
      const line = Buffer.concat([this.#line, chunk.subarray(offset, end)]);
      offset = end;
      this.#line = newline < 0 ? line : Buffer.alloc(0);
      const command = newline < 0 ? undefined : this.#parse(line.toString("latin1"));
      if (command) yield command;
    }
  }

  /** Parses one line. Returns undefined for `PUB`, which is complete only once its payload has arrived. */
  #parse(line: string): Command | undefined {
    const [word = "", ...operands] = line.trim().split(/[ \t]+/);
    const [first = "", second = "", third] = operands;
    const verb = word.toUpperCase();
    if (verb === "CONNECT" && first.startsWith("{")) return { type: "connect" };
    if (verb === "PING" && operands.length === 0) return { type: "ping" };
    if (verb === "PONG" && operands.length === 0) return { type: "pong" };
    if (verb === "UNSUB" && operands.length === 1) return { type: "unsubscribe", id: first };
    if (verb === "SUB" && (operands.length === 2 || operands.length === 3)) {
      const subject = checkSubject(first, true);
      return { type: "subscribe", subject, queue: third === undefined ? undefined : second, id: third ?? second };
    }
    if (verb !== "PUB" || operands.length !== 2 || !/^\d+$/.test(second))
      throw new ProtocolError("Unknown Protocol Operation");
    if (Number(second) > payloadBytesMax) throw new ProtocolError("Maximum Payload Violation");
    this.#body = { subject: checkSubject(first, false), bytes: Buffer.allocUnsafe(Number(second) + 2), filled: 0 };
    return undefined;
  }
}

function checkSubject(subject: string, allowsWildcards: boolean): string {
  const tokens = subject.split(".");
  const isValid = (token: string, index: number): boolean => {
    if (token === "*" || token === ">") return allowsWildcards && (token === "*" || index === tokens.length - 1);
    return /^[!-~]+$/.test(token);
  };
  if (tokens.length <= tokensMax && tokens.every(isValid)) return subject;
  throw new ProtocolError("Invalid Subject");
}
