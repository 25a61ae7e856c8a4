import { expect } from "chai";
import { layout } from "#dist/storage/layout.js";
import { get, nodesIn, Stage } from "./stage.js";

describe("a deletion that waits for the directory", () => {
  it("leaves nothing at a node that had itself elected meanwhile, and crashed as it copied", () => {
    const stage = new Stage({ zones: { a: 3, b: 2 }, policy: { nodeFailures: 0 }, tuning: { chunkBytes: 100 } });
    const user = stage.user("b");
    for (let index = 0; index < 5; index++) stage.user("b").put(`k${index}`, "v");
    const { id, leader } = user.describe();
    const leaderElect = stage.machine(leader === "b1" ? "b2" : "b1");
    const hasData = ({ disk }) => disk.keys.some((key) => key.startsWith(layout.data(id)));
    for (const node of nodesIn("a")) stage.machine(node).kill();
    expect(user.call({ type: "destroy" })).to.include({ deleted: true });
    user.client.call("p", { type: "elect", node: leaderElect.name }, { timeoutMs: 2000 }, () => undefined);
    stage.until(() => hasData(leaderElect), "the first rows");
    leaderElect.kill();
    for (const node of nodesIn("a")) stage.machine(node).start();
    stage.until(() => !hasData(stage.machine(leader)), "the burial");
    expect(hasData(leaderElect)).to.equal(true);
    leaderElect.start();
    stage.run(5000);
    expect(hasData(leaderElect)).to.equal(false);
  });
});

describe("a partition that its nodes have given up, while the directory still lists it", () => {
  it("is unavailable with the cause, and its lookups pause", () => {
    const stage = new Stage();
    const user = stage.user("a");
    user.put("k", "v");
    const { id } = user.describe();
    stage.safety.factsById.get(id).isDeleted = true;
    const answers = [];
    for (const node of nodesIn("a"))
      stage.clients[0].wire.rpc.ask(node, { type: "forsake", partition: id }, 3000, (answer) => answers.push(answer));
    stage.until(() => answers.length === 3, "the nodes to give it up");
    const { code, message } = user.client.wait("p", get("k"), { timeoutMs: 2000 });
    expect(code).to.equal("UNAVAILABLE");
    expect(message).to.include("run it again");
  });
});
