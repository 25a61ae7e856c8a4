import { expect } from "chai";
import { needsOperator } from "#dist/security/roles.js";
import { requestSchema } from "#dist/wire/requests.js";

describe("a caller in the client role", () => {
  const types = requestSchema.options.map(({ shape }) => shape.type.value);
  const allowedAt = (partition) => types.filter((type) => !needsOperator({ type, partition, create: null }));

  it("may use keys and ask where they are, and may not back up, restore or change the members", () => {
    expect(allowedAt(7)).to.have.members([
      "write",
      "read",
      "list",
      "watch",
      "renew",
      "awaitName",
      "describe",
      "locate",
      "ping",
      "hello",
      "status",
    ]);
  });

  it("may not read or write the directory", () => {
    expect(allowedAt(0)).to.have.members(["describe", "renew", "awaitName", "locate", "ping", "hello", "status"]);
  });
});
