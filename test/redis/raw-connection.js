/** A connection on which a test writes any bytes and takes frames one by one, in the form that `parseReply` gives. */
import { once } from "node:events";
import { connect } from "node:net";
import { parseReply } from "./resp-client.js";

export function encode(...argv) {
  return `*${argv.length}\r\n${argv.map((arg) => `$${String(arg).length}\r\n${arg}\r\n`).join("")}`;
}

export function portOf(url) {
  return Number(new URL(url).port);
}

export async function connectRaw(port) {
  const socket = connect({ port, host: "127.0.0.1", noDelay: true }).setEncoding("latin1");
  await once(socket, "connect");
  const [frames, readers] = [[], []];
  let unread = "";
  const hand = () => {
    while (readers.length > 0 && (frames.length > 0 || socket.closed)) readers.shift()(frames.shift() ?? "closed");
  };
  socket.on("data", (chunk) => {
    unread += chunk;
    let at = 0;
    for (let parsed; (parsed = parseReply(unread, at)); at = parsed[1]) frames.push(parsed[0]);
    unread = unread.slice(at);
    hand();
  });
  socket.on("error", () => socket.destroy()).on("close", hand);

  /** The next frame, or "closed". */
  const next = () => new Promise((resolve) => (readers.push(resolve), hand()));
  const write = (bytes) => socket.write(bytes, "latin1");
  return {
    socket,
    next,
    write,
    take: (count) => Promise.all(Array.from({ length: count }, next)),
    call: (...argv) => (write(encode(...argv)), next()),
    close: () => socket.destroy(),
  };
}
