import { once } from "node:events";
import { connect } from "node:net";
import { expect } from "chai";
import { parseClusterFile } from "#dist/cluster/file/load.js";
import { listen } from "#dist/testbed/embedded/nats-listener.js";
import { CommandReader } from "#dist/testbed/embedded/nats-commands.js";
import { Network, payloadBytesMax } from "#dist/embedded/network.js";
import { claimPorts, until } from "../support/cluster.js";

const file = { name: "n", zones: { a: { nodes: 1 } } };
const newNetwork = () => new Network(parseClusterFile(Buffer.from(JSON.stringify(file)), "file"), false);

describe("the NATS listener of dev --embedded", () => {
  let network;
  let ports;
  let listener;
  before(async () => {
    network = newNetwork();
    ports = await claimPorts();
    listener = await listen(network, "a", ports.first);
  });
  after(async () => {
    await listener.close();
    await ports.release();
  });

  function dial(input) {
    const socket = connect(ports.first, "127.0.0.1").on("error", () => undefined);
    const client = { socket, received: "", closed: new Promise((resolve) => socket.on("close", resolve)) };
    socket.on("data", (chunk) => (client.received += chunk)).write(input);
    return client;
  }

  it("reads the same commands wherever the stream is cut", () => {
    const stream = Buffer.from(
      'CONNECT {"a": 1}\r\nsub a.* q 7\r\nPUB a.b 4\r\n\r\nx\n\r\nPUB a 0\r\n\r\nUNSUB 7\r\nPING\r\n',
    );
    for (let size = 1; size <= stream.length; size++) {
      const reader = new CommandReader();
      const commands = [];
      for (let at = 0; at < stream.length; at += size) commands.push(...reader.read(stream.subarray(at, at + size)));
      expect(commands).to.deep.equal([
        { type: "connect" },
        { type: "subscribe", subject: "a.*", queue: "q", id: "7" },
        { type: "publish", subject: "a.b", payload: Buffer.from("\r\nx\n") },
        { type: "publish", subject: "a", payload: Buffer.alloc(0) },
        { type: "unsubscribe", id: "7" },
        { type: "ping" },
      ]);
    }
  });

  it("carries messages, and ends subscriptions when told to and with their connection", async () => {
    const client = dial("CONNECT {}\r\nSUB x.* 1\r\nSUB y 2\r\nUNSUB 2\r\nPING\r\nPUB y 1\r\nn\r\nPUB x.1 2\r\nhi\r\n");
    await until(() => client.received.endsWith("hi\r\n"));
    expect(client.received).to.match(/^INFO \{.*\}\r\nPONG\r\nMSG x\.1 1 2\r\nhi\r\n$/);
    client.socket.destroy();
    await until(() => !network.hasSubscriber("x.1"));
  });

  it("closes a connection at bad input, with the cause", async () => {
    const refusals = {
      "POST / HTTP/1.1\r\n": "Unknown Protocol Operation",
      "PUB x 0\r\n\r\n": "CONNECT Must Come First",
      "CONNECT {}\r\nPUB x -1\r\n": "Unknown Protocol Operation",
      "CONNECT {}\r\nPUB x 1\r\nabc\r\n": "Longer Than Declared",
      "CONNECT {}\r\nPUB x.* 0\r\n": "Invalid Subject",
      "CONNECT {}\r\nSUB x..y 1\r\n": "Invalid Subject",
      "CONNECT {}\r\nSUB >.x 1\r\n": "Invalid Subject",
      [`CONNECT {}\r\nPUB x ${payloadBytesMax + 1}\r\n`]: "Maximum Payload",
      [`CONNECT {}\r\n${Array.from({ length: 257 }, (_, id) => `SUB x ${id}\r\n`).join("")}`]: "Maximum Subscriptions",
      ["x".repeat(5000)]: "Maximum Control Line",
    };
    for (const [input, cause] of Object.entries(refusals)) {
      const client = dial(input);
      await client.closed;
      expect(client.received).to.include("-ERR").and.include(cause);
    }
  });

  it("drops a connection that does not read", async () => {
    const { socket } = dial("CONNECT {}\r\nSUB flood 1\r\nPING\r\n");
    await once(socket, "data");
    socket.pause();
    await until(() => network.hasSubscriber("flood"));
    const [sender, payload] = [network.attach({ zone: "a" }), Buffer.alloc(payloadBytesMax)];
    for (let count = 0; count < 128; count++) sender.publish("flood", payload);
    await until(() => !network.hasSubscriber("flood"));
    socket.destroy();
  });
});
