/** The fixture of the scenarios on rights: a cluster whose users `shop` and `billing` each have their own names. */
import { expect } from "chai";
import { grantRights, revokeRights } from "#dist/admin/users.js";
import { ChangeReader } from "#dist/sdk/change-reader.js";
import { Stage } from "./stage.js";

export const allRights = ["read", "write", "list", "delete"];

export class TenantStage extends Stage {
  constructor(options) {
    super(options);
    this.operator = this.connect("a");
    for (const user of ["shop", "billing"]) this.grant(user, allRights, `${user}/*`);
  }

  /** Runs an operator's task, and then gives the nodes of its zone the time to hear of the change. */
  operate(task, ...given) {
    const result = this.operator.perform(task(this.operator.wire, ...given, 10_000));
    expect(result.code, result.message).to.equal(undefined);
    this.run(500);
    return result;
  }

  grant(user, rights, match) {
    return this.operate(grantRights, user, { match, rights });
  }

  revoke(user, pattern) {
    return this.operate(revokeRights, user, pattern);
  }

  tenant(user, zone = "a") {
    const client = this.addTenant(user, zone);
    this.until(() => client.isReady, "a client to connect");
    return client;
  }

  /** Sends one request to one node, and returns its answer. */
  ask(client, node, request) {
    return this.finish((done) => client.wire.rpc.ask(node, request, 3000, done));
  }
}

/** Reads changes for good. The result has their keys, and then the code of the error that has ended the watch. */
export function watch(client, name, after) {
  const reader = new ChangeReader(client.wire.rpc, name, { start: "", end: "\xff" }, after);
  const seen = [];
  function* read() {
    for (;;) for (const [, key] of yield* reader.next()) seen.push(key);
  }
  client.launch(read(), ({ code }) => seen.push(code));
  return seen;
}

export function expectDenied({ code, message }, cause) {
  expect(code, message).to.equal("DENIED");
  expect(message).to.include(cause);
}
