/** A thread with one proxy before each etcd member. It learns who has dialled from the first request's `X-PeerURLs`. */
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { parentPort, workerData } from "node:worker_threads";
import { DelayLine, Pacer } from "#dist/testbed/links/delay-line.js";

const { members, rttMs } = workerData;
const pacer = new Pacer();

for (const [index, { proxyPort, peerPort }] of members.entries()) {
  const server = createServer({ noDelay: true }, (caller) => {
    const member = connect({ host: "127.0.0.1", port: peerPort, noDelay: true });
    let delayMs = 0;
    caller.once("data", (chunk) => {
      const port = Number(/^x-peerurls: http:\/\/127\.0\.0\.1:(\d+)/im.exec(chunk.toString("latin1"))?.[1]);
      delayMs = (rttMs[index][members.findIndex((other) => other.proxyPort === port)] ?? 0) / 2;
    });
    for (const [source, sink] of [
      [caller, member],
      [member, caller],
    ]) {
      const line = new DelayLine(source, sink, pacer);
      source.on("data", (chunk) => line.push(chunk, delayMs));
      source.on("error", () => undefined).on("close", () => line.push(null, delayMs));
    }
  });
  await once(server.listen(proxyPort, "127.0.0.1"), "listening");
}
parentPort.postMessage("listening");
