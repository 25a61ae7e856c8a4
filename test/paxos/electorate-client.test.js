import { expect } from "chai";
import { ElectorateClient } from "#dist/paxos/leader-zone.js";

describe("a poll of an elector that is never installed", () => {
  it("is repeated a few times at once, and then only after its timeout", () => {
    const electorate = { generation: 1, groups: [["a", "b", "c"]] };
    const sent = [];
    let [nowMs, serial] = [0, 0];
    const client = new ElectorateClient({
      view: { electorate },
      tuning: { heartbeatMs: 150 },
      now: () => nowMs,
      nextSerial: () => ++serial,
      rttMs: () => 0,
      isUp: () => true,
      send: (to, { step }) => to === "b" && sent.push(step.type),
    });
    const installsAfterRefusals = () => {
      for (let count = 0; count < 100; count++) client.handlePolled("b", { serial: 1, granted: false, state: null });
      return sent.filter((type) => type === "install").length;
    };
    client.ask({ type: "read" }, () => expect.fail("there is no quorum"));
    client.handlePolled("a", { serial: 1, granted: true, state: { electorate, ledger: { intents: [] } } });
    expect(installsAfterRefusals()).to.equal(8);
    nowMs = 200;
    client.tick();
    expect(installsAfterRefusals()).to.equal(16);
  });
});
