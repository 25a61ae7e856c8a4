import { Ajv2020 } from "ajv/dist/2020.js";
import { expect } from "chai";

/** Checks answers against the OpenAPI description that the node serves, and remembers which operations have succeeded. */
export class Contract {
  succeeded = new Set();
  #ajv = new Ajv2020({ strict: false, validateFormats: false });

  constructor(document) {
    this.document = document;
    this.#ajv.addSchema({ components: document.components }, "api");
  }

  get operations() {
    return Object.entries(this.document.paths).flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, operation]) => ({ path, method: method.toUpperCase(), ...operation })),
    );
  }

  expectFit(reference, value) {
    const validate = this.#ajv.getSchema(`api${reference}`);
    expect(validate(value), `${reference}: ${this.#ajv.errorsText(validate.errors)}`).to.equal(true);
  }

  check(method, target, { status, headers, json }, body) {
    const fits = (path) =>
      new RegExp(`^${path.replace("{key}", ".*").replace("{partition}", "[^/]*")}$`).test(target.split("?")[0]);
    const operation = this.operations.find((each) => each.method === method && fits(each.path));
    if (!operation) return;
    const { operationId, responses, requestBody } = operation;
    expect(responses, operationId).to.have.property(String(status));
    const { content } = responses[status];
    if (content) expect(content, `${operationId} ${status}`).to.have.property(headers["content-type"]);
    if (json !== undefined) this.expectFit(content["application/json"].schema.$ref, json);
    if (status !== 200) return;
    this.succeeded.add(operationId);
    const sent = requestBody?.content["application/json"];
    if (sent && body !== undefined) this.expectFit(sent.schema.$ref, body);
  }
}
