import { expect } from "chai";
import { parseClusterFile } from "#dist/cluster/file/load.js";
import { Network } from "#dist/embedded/network.js";

const zones = { a: { nodes: 1 }, b: { nodes: 1 }, c: { nodes: 1 } };
const file = { name: "n", zones, rttMs: { a: { b: 10, c: 20 }, b: { c: 10 } } };
const newNetwork = () => new Network(parseClusterFile(Buffer.from(JSON.stringify(file)), "file"), false);

describe("the network of an embedded cluster", () => {
  /** Publishes from zone `a`, and gives the names of the `listeners` that get it. */
  async function receivers(subject, listeners, prepare = () => undefined) {
    const network = newNetwork();
    const received = [];
    for (const [name, [zone, pattern, queue]] of Object.entries(listeners))
      network.attach({ zone }).subscribe(pattern, () => received.push(name), queue);
    prepare(network);
    const sender = network.attach({ zone: "a" });
    const done = new Promise((resolve) => sender.subscribe("done", resolve));
    for (const each of [subject, "done"]) sender.publish(each, new Uint8Array(0));
    expect(received).to.deep.equal([]);
    await done;
    return received;
  }

  it("matches subjects as NATS does", async () => {
    const patterns = ["x.y.z", "x.*.z", "*.*.*", "x.>", "x.y", "x.*", "x.y.z.>", "x.y.z.*", "x.y.zz"];
    const listeners = Object.fromEntries(patterns.map((pattern) => [pattern, ["b", pattern]]));
    expect(await receivers("x.y.z", listeners)).to.have.members(patterns.slice(0, 4));
  });

  it("gives a queue group's message to one member, in the nearest zone that is not cut off", async () => {
    const group = { far: ["c", "x", "q"], near: ["b", "x", "q"] };
    expect(await receivers("x", { ...group, own: ["a", "x", "q"], twin: ["a", "x", "q"] })).to.match(/^(own|twin)$/);
    expect(await receivers("x", group)).to.deep.equal(["near"]);
    expect(await receivers("x", group, ({ links }) => links.cut("a", "b", { oneWay: true }))).to.deep.equal(["far"]);
  });
});
