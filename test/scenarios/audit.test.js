import { expect } from "chai";
import { rotateKeys } from "#dist/admin/users.js";
import { get, put } from "./stage.js";
import { TenantStage } from "./tenants.js";

function setUp() {
  const stage = new TenantStage();
  const lines = [];
  stage.onLog = (fields, { name }) => fields.audit && lines.push({ node: name, ...fields });
  return { stage, lines, of: (kind) => lines.filter(({ audit }) => audit === kind) };
}

describe("the audit log", () => {
  it("has one line for an operator's action or a tenant's delete, and none for reads and writes", () => {
    const { stage, lines } = setUp();
    const [operator, shop] = [stage.user("a", "shop/1"), stage.tenant("shop")];
    operator.put("k", "v");
    shop.wait("shop/1", get("k"));
    const node = stage.others(operator.describe().leader)[0];
    expect(lines).to.deep.equal([]);
    operator.runOperation({ kind: "handoff", node });
    shop.wait("shop/1", { type: "destroy" });
    const done = lines.filter(({ outcome }) => outcome === "done");
    expect(done.map(({ user, request, partition, order }) => [user, request, partition, order])).to.deep.equal([
      ["_", "order", "shop/1", { kind: "handoff", node }],
      ["shop", "destroy", "shop/1", undefined],
    ]);
  });

  it("says who has changed a user's rights, and at each node what they were and are", () => {
    const { stage, of } = setUp();
    stage.revoke("shop", "shop/*");
    const writes = of("action").filter(({ request }) => request === "write");
    expect(writes).to.have.length(1);
    expect(writes[0]).to.deep.include({ client: stage.operator.wire.rpc.id, changes: ["users"], users: ["shop"] });
    expect(
      of("rights").map(({ node, before, after }) => [node, before.grants.length, after.grants]),
    ).to.have.deep.members(stage.machines.map(({ name }) => [name, 1, []]));
  });

  it("has only the ids of signing keys", () => {
    const { stage, lines, of } = setUp();
    stage.operate(rotateKeys, false, () => 0.5);
    expect(of("keys").map(({ after }) => after)).to.deep.equal([[1], [1], [1]]);
    expect(JSON.stringify(lines)).to.not.match(/secret|128/);
  });

  it("keeps to a bound under a flood of refusals, counts the rest, and still shows another user's", () => {
    const { stage, of } = setUp();
    const [shop, billing] = [stage.tenant("shop"), stage.tenant("billing")];
    for (let count = 0; count < 300; count++) shop.call(`billing/${count}`, get("k"), {}, () => undefined);
    stage.run(1000);
    billing.wait("shop/1", put("k", "v"));
    stage.run(11_000);
    const written = of("refusal").filter(({ user }) => user === "shop").length;
    expect(written).to.equal(20 * stage.machines.length);
    expect(of("refusals").reduce((sum, { count }) => sum + count, written)).to.equal(300);
    expect(of("refusal").find(({ user }) => user === "billing").cause).to.include(
      'no right to write partition "shop/1"',
    );
  });
});
