import { expect } from "chai";
import fc from "fast-check";
import { hashOf } from "#dist/base/byte-string.js";
import { PendingWrites } from "#dist/partition/data/pending-writes.js";
import { checkProperty, choices } from "../support/property.js";

describe("the writes that wait at a leader", () => {
  it("are proposed once and in order, and found with all their attempts, also when their hashes collide", () => {
    const property = fc.property(choices, ({ below, pick }) => {
      const pending = new PendingWrites();
      let model = [];
      const callsOf = (write) => write && [write.call, ...(write.retries ?? [])];
      for (let call = 0; call < 300; call++) {
        const client = pick(["a", "b", "c"]);
        const command = { client, sequence: 2 ** 32 - hashOf(client) + below(3) };
        const known = model.find(
          (each) => each.command.client === client && each.command.sequence === command.sequence,
        );
        const action = below(21);
        if (action < 7) {
          pending.add(command, call);
          if (known) known.calls.push(call);
          else model.push({ command, calls: [call], state: "queued" });
        } else if (action < 11) {
          const next = model.find(({ state }) => state === "queued");
          expect(pending.dequeue()).to.equal(next?.command);
          if (next) next.state = "proposed";
        } else if (action < 20) {
          expect(callsOf(pending.remove(command))).to.deep.equal(known?.calls);
          model = model.filter((each) => each !== known);
        } else {
          const all = pending
            .removeAll()
            .map((write) => ({ command: write.command, calls: callsOf(write), state: write.state }));
          expect(all).to.have.deep.members(model.splice(0));
        }
        const queued = model.filter(({ state }) => state === "queued").length;
        expect([pending.queuedCount, pending.proposedCount]).to.deep.equal([queued, model.length - queued]);
      }
    });
    checkProperty(30, property);
  });
});
