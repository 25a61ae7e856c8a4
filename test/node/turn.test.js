import { setImmediate as nextPass } from "node:timers/promises";
import { expect } from "chai";
import { systemClock } from "#dist/base/system.js";
import { Turn } from "#dist/node/turn.js";

describe("a node's turn", () => {
  let turn;
  let events;
  const note = (event) => () => void events.push(event);
  const ownOf = (commit) => ({ leader: { acknowledgeOwn: note(`apply ${commit}`) }, commit });

  beforeEach(() => {
    events = [];
    turn = new Turn(systemClock);
    turn.outputs = {
      peers: { hasItemsForSelf: false, deliverToSelf: () => undefined, flush: note("peers") },
      clients: { flush: note("clients") },
    };
  });

  it("proposes, sends and syncs in one pass of the event loop, with the socket written before the sync", async () => {
    // Like the NATS library, this writes to its socket in a microtask.
    turn.outputs.peers.flush = () => queueMicrotask(note("socket"));
    turn.requestCommit({ commit: note("sync") });
    turn.propose({ propose: note("propose") });
    expect(events).to.deep.equal([]);
    await nextPass();
    expect(events).to.deep.equal(["propose", "clients", "socket", "sync"]);
  });

  it("acknowledges, applies and answers right after a sync, and leaves new writes to the next turn", async () => {
    turn.acknowledgeAfterSync(ownOf(1));
    turn.handleSynced(1, [note("acknowledge"), () => turn.propose({ propose: note("propose") })]);
    expect(events.splice(0)).to.deep.equal(["acknowledge", "apply 1", "peers", "clients"]);
    await nextPass();
    expect(events).to.deep.equal(["propose", "peers", "clients"]);
  });

  it("counts a leader's acknowledgement only after the sync of its own commit", () => {
    turn.outputs = undefined;
    for (const commit of [2, 1]) turn.acknowledgeAfterSync(ownOf(commit));
    turn.handleSynced(1, []);
    expect(events).to.deep.equal(["apply 1"]);
    turn.handleSynced(2, []);
    expect(events).to.deep.equal(["apply 1", "apply 2"]);
  });

  it("lets input in while deferred work keeps deferring more", async () => {
    let rounds = 0;
    const again = () => ++rounds < 20 && turn.soon(again);
    turn.soon(again);
    await nextPass();
    expect(rounds).to.equal(8);
    while (rounds < 20) await nextPass();
  });
});
