import { Validator } from "@seriousme/openapi-schema-validator";
import { expect } from "chai";
import { routes } from "#dist/gateway/http/router.js";

export function openApi(api) {
  describe("the OpenAPI description", () => {
    it("is valid, with no broken reference", async () => {
      const validator = new Validator();
      expect(await validator.validate(structuredClone(api.contract.document))).to.deep.equal({ valid: true });
      expect(() => validator.resolveRefs()).to.not.throw();
    });

    it("has the routes that are served, and each has answered as it says", () => {
      const { operations, succeeded } = api.contract;
      const nameOf = ({ method, path }) => `${method} ${path}`;
      expect(operations.map(nameOf)).to.have.members(routes.map(nameOf));
      expect([...succeeded]).to.have.members(operations.map(({ operationId }) => operationId));
    });

    it("names the parameters that each route takes", async () => {
      for (const { method, path, parameters } of api.contract.operations.filter((each) => each.method !== "HEAD")) {
        const { json } = await api.call(method, `${path.replace(/\{\w+\}/g, "x")}?unknown=1`);
        const taken = /its parameters are (.*)/.exec(json.message)?.[1].split(", ") ?? [];
        expect(parameters.filter((each) => each.in === "query").map(({ name }) => name)).to.deep.equal(taken);
      }
    });
  });
}
