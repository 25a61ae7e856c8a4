import { expect } from "chai";
import { acquireLock, lockKey } from "#dist/sdk/recipes/lock-queue.js";
import { GroupMember } from "#dist/sdk/recipes/group-member.js";
import { txn } from "#dist/rpc/call-tasks.js";
import { Stage } from "./stage.js";

const contend = ({ client }, id, options) =>
  acquireLock(client.wire.rpc, "p", { lock: "l", id, ttlMs: 600_000, timeoutMs: 10_000, ...options });

describe("a lock's queue", () => {
  /** Adds callers to the queue, with ids that sort before any other. */
  function queue({ client }, from, to) {
    const ops = [];
    for (let id = from; id < to; id++) ops.push({ op: "put", key: lockKey("l") + id, value: Buffer.from("v") });
    expect(client.perform(txn(client.wire.rpc, "p", { checks: [], ops }, 10_000)).ok).to.equal(true);
  }

  it("takes its thousandth caller, and refuses the next", () => {
    const user = new Stage().user("a");
    queue(user, 0, 999);
    expect(user.client.perform(contend(user, "x", { timeoutMs: 1000 })).code).to.equal("CONFLICT");
    queue(user, 999, 1000);
    expect(user.client.perform(contend(user, "y")).code).to.equal("LIMIT_EXCEEDED");
  });

  it("serves its first caller, however many come just behind", () => {
    const stage = new Stage();
    const user = stage.user("a");
    user.put("k", "v");
    let held;
    user.client.launch(contend(user, "z"), (outcome) => (held = outcome));
    queue(user, 0, 1000);
    stage.until(() => held, "the lock");
    expect(held).to.include({ key: lockKey("l"), revision: 4 });
  });
});

describe("a lifetime that is too short for the way to the partition", () => {
  it("is refused with its cause, for a lock and for a group", () => {
    const stage = new Stage({ syncMs: 200 });
    const user = stage.user("a");
    user.put("k", "v");
    const applicant = { group: "g", member: "m", ttlMs: 300, timeoutMs: 10_000 };
    for (const task of [contend(user, "x", { ttlMs: 300 }), GroupMember.join(user.client.wire.rpc, "p", applicant)]) {
      const { code, message } = user.client.perform(task);
      expect(message).to.include("over half of ttlMs of 300");
      expect(code).to.equal("UNAVAILABLE");
    }
  });
});
