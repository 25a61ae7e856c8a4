/**
 * Every type of request against both ways by which a user's requests reach a node: the clients' subjects of NATS, and
 * the link on which a gateway passes on all that comes over HTTP and WebSockets. `security/tenants.test.js` does the
 * same at the real ports.
 */
import { expect } from "chai";
import { requestTable } from "#dist/wire/request-table.js";
import { isRefusal, requestTypes, sampleRequest, textIn } from "../security/request-samples.js";
import { put } from "./stage.js";
import { TenantStage } from "./tenants.js";

const rules = ["read", "write", "delete", "any", "open", "filtered", "operator"];

describe("a tenant that aims at another's partition", () => {
  let stage;
  let theirs;
  const describeTheirs = () => stage.operator.wait("billing/1", { type: "describe" }).description;
  const doors = {
    NATS: () => stage.tenant("shop").wire.rpc,
    "a gateway": () => stage.machines[1].node.member.links.openForGateway("shop").rpc,
  };
  const askAll = (rpc, request) =>
    stage.machines.map(({ name }) =>
      stage.finish((done) => rpc.ask(name, request, 3000, (answer) => done(answer ?? {}))),
    );

  before(() => {
    stage = new TenantStage();
    stage.operator.wait("billing/1", put("k", "a secret value"));
    stage.operator.wait("shop/1", put("k", "v"));
    stage.run(1000);
    theirs = describeTheirs();
  });

  it("meets a rule for every type of request", () => {
    expect(Object.keys(requestTable)).to.have.members(requestTypes);
    for (const [type, { right }] of Object.entries(requestTable))
      expect(typeof right === "function" || rules.includes(right), type).to.equal(true);
  });

  for (const [door, open] of Object.entries(doors)) {
    describe(`through ${door}`, () => {
      let rpc;
      before(() => (rpc = open()));

      for (const type of requestTypes) {
        it(`gets nothing with ${type}, and cannot tell that the partition exists`, () => {
          const { request, namesPartition } = sampleRequest(type, theirs);
          const answers = askAll(rpc, request);
          if (namesPartition || requestTable[type].right === "operator") {
            expect(answers.every(isRefusal), textIn(answers)).to.equal(true);
            const ofAbsent = askAll(rpc, sampleRequest(type, { id: 999, name: "billing/2" }).request);
            expect(textIn(ofAbsent).replaceAll("billing/2", "billing/1")).to.equal(textIn(answers));
          } else expect(textIn(answers)).to.not.include("billing");
          expect(textIn(answers)).to.not.include("a secret value");
          expect(describeTheirs()).to.deep.equal(theirs);
        });
      }

      it("is served the same requests for a partition of its own", () => {
        const own = stage.operator.wait("shop/1", { type: "describe" }).description;
        for (const type of ["read", "list", "write", "describe", "locate"])
          expect(askAll(rpc, sampleRequest(type, own).request).every(isRefusal), type).to.equal(false);
      });

      it("gets nothing of the directory, where the signing keys are, even with a grant on every name", () => {
        stage.grant("shop", ["read", "write", "delete", "list"], "*");
        for (const type of requestTypes.filter((each) => each !== "locate")) {
          const { request, namesPartition } = sampleRequest(type, { id: 0, name: "" });
          if (type === "list") request.range = { start: "", end: "p/", limit: 100, reverse: false };
          for (const answer of namesPartition ? askAll(rpc, request) : [])
            expect(answer.type === "refused" || answer.entries?.length === 0, textIn([type, answer])).to.equal(true);
        }
        stage.revoke("shop", "*");
      });
    });
  }
});
