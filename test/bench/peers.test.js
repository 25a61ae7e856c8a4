import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "chai";
import { startFloor } from "../../bench/floor-store/cluster.js";
import { forEachIndex } from "../../bench/measure.js";
import { RedisClient } from "../../bench/redis/client.js";
import { command, RedisConnection } from "../../bench/redis/connection.js";

const running = [];
const bench = { own: (thing) => (running.push(thing), thing) };
async function stopAll() {
  for (const thing of running.splice(0).reverse()) await thing.stop();
}

describe("the floor store", () => {
  afterEach(stopAll);

  it("keeps each partition's last values while its journals fill and are merged", async () => {
    const { client } = await startFloor(bench);
    const valueOf = (round, partition) => `${round} ${partition} `.padEnd(20_000, "v");
    await client.put(0, "early", "kept");
    // 40 MB, which is once round the journal.
    for (let round = 0; round < 50; round++)
      await forEachIndex(40, 20, (partition) => client.put(partition, "k", valueOf(round, partition)));
    for (let partition = 0; partition < 40; partition++)
      expect(String(await client.get(partition, "k"))).to.equal(valueOf(49, partition));
    expect(String(await client.get(0, "early"))).to.equal("kept");
    expect(await client.get(1, "early")).to.have.length(0);
  });
});

describe("the benchmarks' Redis client", () => {
  afterEach(stopAll);

  /** A client of a server that answers the first request with `reply`, a byte at a time. */
  async function answeredWith(reply) {
    const requests = [];
    const server = createServer({ noDelay: true }, async (socket) => {
      socket.on("error", () => undefined);
      requests.push(String((await once(socket, "data"))[0]));
      for (const byte of reply) await sleep(1, socket.write(byte));
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    bench.own({ stop: () => server.close() });
    return { requests, client: new RedisClient([bench.own(await RedisConnection.open(server.address().port))]) };
  }

  it("sends one WAIT for the calls of a turn, and reads replies that arrive in pieces", async () => {
    const { client, requests } = await answeredWith("+OK\r\n+OK\r\n$4\r\na\r\nb\r\n$-1\r\n:1\r\n");
    const replies = await Promise.all([client.put("a", "1"), client.put("b", "2"), client.get("c"), client.get("d")]);
    expect(replies).to.deep.equal(["OK", "OK", "a\r\nb", undefined]);
    const sent = ["SET a 1", "SET b 2", "GET c", "GET d", "WAIT 1 10000"];
    expect(requests).to.deep.equal([sent.map((line) => command(...line.split(" "))).join("")]);
  });

  it("fails a put that no replica has acknowledged", async () => {
    const { client } = await answeredWith("+OK\r\n:0\r\n");
    expect((await client.put("a", "1").catch((error) => error)).message).to.include("no replica");
  });

  it("fails a put that Redis refuses", async () => {
    const { client } = await answeredWith("-READONLY a replica\r\n");
    expect((await client.put("a", "1").catch((error) => error)).message).to.equal("Redis answered READONLY a replica");
  });
});
