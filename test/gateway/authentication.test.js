import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { DeniedError, InvalidArgumentError, UnavailableError } from "#dist/base/errors.js";
import { Authenticator } from "#dist/gateway/authentication.js";
import { authorize } from "#dist/gateway/http/authorization.js";
import { NodeBackend } from "#dist/gateway/node-backend.js";
import { loadTokens } from "#dist/gateway/tokens.js";

const secret = "a/secret/of/thirty-two/letters..";

describe("who gets data over HTTP", () => {
  const authenticatorAt = (boundTo, tokens = {}) =>
    new Authenticator({ host: boundTo, boundTo, tokens, isSecured: false });
  const local = { host: "localhost" };

  const roleAt = async (authenticator, headers) => (await authorize(authenticator, headers, "client")).role;
  const refusalAt = (authenticator) => roleAt(authenticator, local).catch((error) => error);

  it("is anyone on loopback", async () => {
    for (const address of ["127.0.0.1", "127.8.0.2", "::1", "::ffff:127.0.0.1"])
      expect(await roleAt(authenticatorAt(address), local), address).to.equal("operator");
  });

  it("is no one on any other address, unless there is a token", async () => {
    for (const address of ["0.0.0.0", "::", "192.0.2.1", "::ffff:192.0.2.1", "2001:db8::1"]) {
      const refusal = await refusalAt(authenticatorAt(address));
      expect(refusal, address).to.be.instanceOf(DeniedError);
      expect(refusal.message).to.include("listens beyond loopback");
      const authenticator = authenticatorAt(address, { client: secret });
      expect((await refusalAt(authenticator)).message).to.include("asks for a token");
      expect(await roleAt(authenticator, { authorization: `bearer ${secret}` })).to.equal("client");
    }
  });

  it("is no one while the node is not a member", () => {
    const cluster = new NodeBackend({ member: undefined, problem: "a-1 waits for dpaxos init" });
    expect(() => cluster.as({ role: "operator", user: "" }).session()).to.throw(
      UnavailableError,
      "waits for dpaxos init",
    );
  });
});

describe("the tokens for HTTP", () => {
  let dir;
  before(() => (dir = mkdtempSync(join(tmpdir(), "dpaxos-"))));
  after(() => rmSync(dir, { recursive: true }));

  it("come from a file, or else from the environment", () => {
    writeFileSync(join(dir, "token"), `${secret}\r\n`);
    const environment = { DPAXOS_CLIENT_TOKEN: "c".repeat(16), DPAXOS_OPERATOR_TOKEN: "o".repeat(16) };
    expect(loadTokens({ operator: join(dir, "token") }, environment)).to.eql({
      client: "c".repeat(16),
      operator: secret,
    });
    expect(loadTokens({}, {})).to.deep.equal({});
  });

  const faults = [
    ["a token in place of its file", { client: secret }, {}, "give its path"],
    ["a short token", {}, { DPAXOS_CLIENT_TOKEN: "secret" }, "DPAXOS_CLIENT_TOKEN must hold one token"],
    ["an empty variable", {}, { DPAXOS_OPERATOR_TOKEN: "" }, "DPAXOS_OPERATOR_TOKEN must hold one token"],
    ["two lines", {}, { DPAXOS_CLIENT_TOKEN: `${secret}\n${secret}` }, "must hold one token"],
    ["one token for both roles", {}, { DPAXOS_CLIENT_TOKEN: secret, DPAXOS_OPERATOR_TOKEN: secret }, "are the same"],
  ];
  for (const [fault, files, environment, cause] of faults) {
    it(`are refused, and not repeated, for ${fault}`, () => {
      const load = () => loadTokens(files, environment);
      expect(load).to.throw(InvalidArgumentError, cause).with.property("message").that.does.not.include("secret");
    });
  }
});
