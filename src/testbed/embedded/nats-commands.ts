/** The part of the NATS client protocol that this package's own connections use. */
import { payloadBytesMax } from "../../embedded/network.js";

/** As on a NATS server with default settings. */
const lineBytesMax = 4096;
const tokensMax = 32;
const lineEnd = Buffer.from("\r\n");

export type Command =
  | { type: "connect" | "ping" | "pong" }
  | { type: "subscribe"; subject: string; queue: string | undefined; id: string }
  | { type: "unsubscribe"; id: string }
  | { type: "publish"; subject: string; payload: Buffer };

/** Its message goes to the sender, and holds none of the sender's text. */
export class ProtocolError extends Error {}

/** Cuts a stream into commands. It holds no more than one line or one payload. */
export class CommandReader {
  #line: Buffer = Buffer.alloc(0);
  /** The payload that is being read, with room for the end of its line. */
  #body: { subject: string; bytes: Buffer; filled: number } | undefined;

  /** Throws `ProtocolError`, after which the stream cannot be followed. */
  *read(chunk: Buffer): Generator<Command, void> {
    for (let at = 0; at < chunk.length;) {
      const body = this.#body;
      if (body) {
        const count = chunk.copy(body.bytes, body.filled, at);
        at += count;
        body.filled += count;
        if (body.filled < body.bytes.length) return;
        if (!body.bytes.subarray(-2).equals(lineEnd)) throw new ProtocolError("A Payload Is Longer Than Declared");
        this.#body = undefined;
        yield { type: "publish", subject: body.subject, payload: body.bytes.subarray(0, -2) };
        continue;
      }
      const newline = chunk.indexOf("\n", at);
      const end = newline < 0 ? chunk.length : newline + 1;
      if (this.#line.length + end - at > lineBytesMax) throw new ProtocolError("Maximum Control Line Exceeded");
      const line = Buffer.concat([this.#line, chunk.subarray(at, end)]);
      at = end;
      this.#line = newline < 0 ? line : Buffer.alloc(0);
      const command = newline < 0 ? undefined : this.#parse(line.toString("latin1"));
      if (command) yield command;
    }
  }

  /** A publication is no command yet, as its payload is still to come. */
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

function checkSubject(subject: string, mayBeWild: boolean): string {
  const tokens = subject.split(".");
  const isFit = (token: string, index: number): boolean => {
    if (token === "*" || token === ">") return mayBeWild && (token === "*" || index === tokens.length - 1);
    return /^[!-~]+$/.test(token);
  };
  if (tokens.length <= tokensMax && tokens.every(isFit)) return subject;
  throw new ProtocolError("Invalid Subject");
}
