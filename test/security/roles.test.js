import { expect } from "chai";
import { needsOperator } from "#dist/security/roles.js";
import { requestSchema } from "#dist/wire/requests.js";

describe("a caller in the client role", () => {
  const allowedAt = (partition) =>
    requestSchema.options
      .map(({ shape }) => ({
        type: shape.type.value,
        create: null,
        step: { kind: "prepare" },
        ...(shape.partition && { partition }),
      }))
      .filter((request) => !needsOperator(request))
      .map(({ type }) => type);

  it("may use keys and ask where they are, and may not back up, restore or change the members", () => {
    expect(allowedAt(7)).to.have.members([
      "write",
      "read",
      "list",
      "watch",
      "twoPhase",
      "reserve",
      "renew",
      "awaitName",
      "awaitDue",
      "declineDue",
      "listTopic",
      "takeFeed",
      "listFeeds",
      "deviceToken",
      "describe",
      "locate",
      "ping",
      "hello",
      "status",
    ]);
  });

  it("may not decide another client's transaction", () => {
    for (const kind of ["deliver", "resolve"])
      expect(needsOperator({ type: "twoPhase", partition: 7, step: { kind } }), kind).to.equal(true);
  });

  it("may not read or write the directory", () => {
    expect(allowedAt(0)).to.have.members([
      "describe",
      "renew",
      "awaitName",
      "awaitDue",
      "declineDue",
      "listTopic",
      "takeFeed",
      "listFeeds",
      "deviceToken",
      "locate",
      "ping",
      "hello",
      "status",
    ]);
  });
});
