import { once } from "node:events";
import { connect } from "node:net";

const [bulk, failure] = Buffer.from("$-");

/** A command in Redis's protocol, RESP. The words must be ASCII, as their lengths are counted in characters. */
export function command(...words) {
  let text = `*${words.length}\r\n`;
  for (const word of words) text += `$${word.length}\r\n${word}\r\n`;
  return text;
}

/** A connection to Redis that has one pipeline of commands open at a time. It reads no replies that are arrays. */
export class RedisConnection {
  #socket;
  #unread = Buffer.alloc(0);
  #pipeline;
  #failure;

  static async open(port) {
    const socket = connect({ host: "127.0.0.1", port, noDelay: true });
    await once(socket, "connect");
    return new RedisConnection(socket);
  }

  constructor(socket) {
    this.#socket = socket;
    socket.on("data", (chunk) => this.#read(chunk));
    socket.on("error", (error) => this.#fail(error));
    socket.on("close", () => this.#fail(new Error("the connection to Redis is closed")));
  }

  /** Sends the commands in one write. Gives their replies as text, with undefined for an absent value. */
  send(commands) {
    if (this.#failure) return Promise.reject(this.#failure);
    this.#socket.write(commands.join(""), "latin1");
    return new Promise(
      (resolve, reject) => (this.#pipeline = { count: commands.length, replies: [], resolve, reject }),
    );
  }

  stop() {
    this.#socket.destroy();
  }

  #read(chunk) {
    const bytes = this.#unread.length > 0 ? Buffer.concat([this.#unread, chunk]) : chunk;
    const { count, replies, resolve } = this.#pipeline;
    let at = 0;
    for (let lineEnd; (lineEnd = bytes.indexOf(10, at) + 1) > 0;) {
      const line = bytes.toString("latin1", at + 1, lineEnd - 2);
      if (bytes[at] === failure) return this.#fail(new Error(`Redis answered ${line}`));
      const hasBody = bytes[at] === bulk && line !== "-1";
      const end = hasBody ? lineEnd + Number(line) + 2 : lineEnd;
      if (end > bytes.length) break;
      if (hasBody) replies.push(bytes.toString("latin1", lineEnd, end - 2));
      else replies.push(bytes[at] === bulk ? undefined : line);
      at = end;
    }
    this.#unread = bytes.subarray(at);
    if (replies.length === count) resolve(replies);
  }

  #fail(error) {
    this.#failure ??= error;
    this.#socket.destroy();
    this.#pipeline?.reject(this.#failure);
  }
}
