import { expect } from "chai";
import { withIdempotency, withOrigin } from "#dist/rpc/relayed-writes.js";
import { increment, Stage, threeZones } from "./stage.js";

const id = "caller".padEnd(22, "-");
const deleteN = { type: "txn", checks: [], ops: [{ op: "delete", key: "n" }] };
const ways = {
  "an idempotency key": (rpc) => withIdempotency(rpc, { key: id, request: id }),
  "its caller's identity": (rpc, stamp) => withOrigin(rpc, { id, sequence: 1, stamp, released: 1 }, true, "p"),
};

describe("a write that is sent again through another gateway", () => {
  /** Returns a function that sends the same write through a new client in a zone. */
  function sender(stage, wrap, input) {
    const stamp = stage.connect("a").wire.timeMs();
    return (zone) => {
      const gateway = stage.connect(zone);
      return gateway.wait("p", input, { through: wrap(gateway.wire.rpc, stamp) });
    };
  }

  for (const [way, wrap] of Object.entries(ways)) {
    it(`is applied once with ${way}, across a failover and a move`, () => {
      const stage = new Stage({ zones: threeZones });
      const user = stage.user("a");
      const send = sender(stage, wrap, increment("n"));
      const first = send("a");
      expect(first.results).to.deep.equal([{ op: "increment", value: 1 }]);
      const leader = stage.machines.find(({ name }) => name === user.describe().leader);
      leader.powerOff();
      expect(send("c")).to.deep.equal(first);
      user.runOperation({ kind: "move", zone: "b" });
      expect(send("b")).to.deep.equal(first);
      expect(user.get("n")).to.equal("1");
    });

    it(`deletes nothing with ${way}, once it has been answered for a partition that did not exist`, () => {
      const stage = new Stage({ zones: threeZones });
      const send = sender(stage, wrap, deleteN);
      const first = send("a");
      stage.user("a").put("n", "later");
      expect(send("b")).to.deep.equal(first);
    });
  }

  it("is refused with its caller's identity after the partition was deleted", () => {
    const stage = new Stage({ zones: threeZones });
    const send = sender(stage, ways["its caller's identity"], increment("n"));
    send("a");
    stage.connect("a").wait("p", { type: "destroy" });
    expect(send("b").message).to.match(/no longer has the results/);
  });

  it("is not proposed with an idempotency key while the cluster's version is 1", () => {
    const stage = new Stage({ zones: threeZones, clusterVersion: 1, startsOld: true });
    expect(sender(stage, ways["an idempotency key"], increment("n"))("a").message).to.match(/dpaxos upgrade/);
  });
});
