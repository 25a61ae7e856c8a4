import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http2";
import { connect } from "node:net";
import { buffer } from "node:stream/consumers";
import { expect } from "chai";
import { GrpcConnection } from "../../bench/etcd/grpc.js";
import { rejection } from "../testbed/rejection.js";

/** Node's HTTP/2 server ends a connection that breaks flow control or its limit on streams. */
describe("the benchmark's gRPC client", () => {
  let server, connection, socket, seen;

  async function serve(settings = {}) {
    seen = [];
    server = createServer({ settings, maxSessionMemory: 100 });
    server.on("stream", async (stream, headers) => {
      stream.on("error", () => undefined);
      seen.push([headers[":path"], headers["grpc-timeout"]]);
      const request = await buffer(stream);
      if (headers[":path"] === "/reset") return stream.close(8);
      if (headers[":path"] === "/hang-up") return stream.session.destroy();
      stream.respond({ ":status": 200 }, { endStream: headers[":path"] === "/refuse" });
      if (headers[":path"] !== "/refuse") stream.end(request);
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    socket = connect(server.address().port, "127.0.0.1").setNoDelay();
    connection = new GrpcConnection(socket, "localhost");
  }

  async function echo(count, bytes) {
    const messages = Array.from({ length: count }, () => randomBytes(bytes));
    const answers = await Promise.all(messages.map((message) => connection.call("/echo", message)));
    expect(answers.filter((answer, index) => !answer.equals(messages[index]))).to.have.length(0);
  }

  afterEach(() => {
    connection.close();
    server.close();
  });

  it("writes the calls of one turn at once", async () => {
    await serve();
    await echo(1, 0);
    const [write, lengths] = [socket.write.bind(socket), []];
    socket.write = (bytes) => lengths.push(bytes.length) && write(bytes);
    await echo(200, 100);
    // Two frame heads, six indexed fields, and the message with its head.
    expect(lengths).to.deep.equal([200 * (18 + 6 + 105)]);
  });

  it("keeps to small windows and to a limit on streams", async () => {
    await serve({ initialWindowSize: 1000, maxConcurrentStreams: 3 });
    await echo(20, 40_000);
  });

  it("carries more than either connection window holds", async () => {
    await serve({ initialWindowSize: 1 << 20 });
    await echo(20, 1 << 20);
  });

  it("keeps its headers right as the table grows", async () => {
    await serve();
    const calls = [["/a"], ["/a"], ["/a"], ["/b", 30], ["/a"], ["/b", 30], ["/b"], ["/a", 2000], ["/b", 30]];
    for (const [path, timeoutMs] of calls) await connection.call(path, Buffer.of(1), timeoutMs);
    expect(seen).to.deep.equal(calls.map(([path, timeoutMs]) => [path, timeoutMs && `${timeoutMs}m`]));
  });

  it("fails a call that is refused or reset, and all calls once the connection ends", async () => {
    await serve();
    const failure = async (path) => (await rejection(connection.call(path, Buffer.of(1)))).message;
    expect(await failure("/refuse")).to.equal("the server refused /refuse");
    expect(await failure("/reset")).to.include("code 8");
    await echo(1, 10);
    expect(await failure("/hang-up")).to.equal(await failure("/echo"));
  });
});
