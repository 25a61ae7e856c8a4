/**
 * A client that keeps everything a reply says, so that two servers can be compared. All text is byte strings. A scalar
 * is its mark and its text, such as `$abc` or `:1`. An aggregate is an array that starts with its mark. The nulls are
 * `_` in RESP3, and `_$` and `_*` in RESP2.
 */
import { once } from "node:events";
import { connect } from "node:net";

/** Returns the reply at `start` and the position after it, or undefined if it has not arrived whole. */
export function parseReply(text, start = 0) {
  const lineEnd = text.indexOf("\r\n", start);
  if (lineEnd < 0) return undefined;
  const [mark, line] = [text[start], text.slice(start + 1, lineEnd)];
  let at = lineEnd + 2;
  if (!"$=*%~>".includes(mark)) return [mark + line, at];
  const length = Number(line);
  if (length < 0) return [`_${mark}`, at];
  if ("$=".includes(mark))
    return at + length + 2 > text.length ? undefined : [mark + text.slice(at, at + length), at + length + 2];
  const aggregate = [mark];
  for (let left = mark === "%" ? 2 * length : length; left > 0; left--) {
    const item = parseReply(text, at);
    if (!item) return undefined;
    aggregate.push(item[0]);
    at = item[1];
  }
  return [aggregate, at];
}

function encodeCommand(argv) {
  return `*${argv.length}\r\n${argv.map((arg) => `$${String(arg).length}\r\n${arg}\r\n`).join("")}`;
}

export async function connectResp(port, host = "127.0.0.1") {
  const socket = connect({ port, host, noDelay: true }).setEncoding("latin1");
  await once(socket, "connect");
  const waiting = [];
  let unread = "";
  let failure = new Error(`the server at port ${port} has closed the connection`);
  socket.on("data", (chunk) => {
    unread += chunk;
    let at = 0;
    for (let parsed; waiting.length > 0 && (parsed = parseReply(unread, at)); at = parsed[1]) {
      const [{ replies, count, resolve }] = waiting;
      if (replies.push(parsed[0]) < count) continue;
      waiting.shift();
      resolve(replies);
    }
    unread = unread.slice(at);
  });
  socket.on("error", (error) => (failure = error));
  socket.on("close", () => waiting.splice(0).forEach(({ reject }) => reject(failure)));

  /** Sends the commands as one pipeline, and resolves to their replies. */
  function send(commands) {
    if (commands.length === 0) return Promise.resolve([]);
    if (socket.destroyed) return Promise.reject(failure);
    socket.write(commands.map(encodeCommand).join(""), "latin1");
    return new Promise((resolve, reject) => waiting.push({ replies: [], count: commands.length, resolve, reject }));
  }

  return { send, call: async (...argv) => (await send([argv]))[0], close: () => socket.destroy() };
}
