/** Shows that ESLint keeps each library behind its one file. `npm run check:package` runs it. */
import { expect } from "chai";
import { ESLint } from "eslint";
import typescript from "typescript-eslint";
import { checkout } from "./programs.js";

describe("the lint of libraries", function () {
  this.timeout(60_000);
  const eslint = new ESLint({ cwd: checkout, overrideConfig: typescript.configs.disableTypeChecked });

  async function refusals(filePath, text) {
    const [{ messages }] = await eslint.lintText(text, { filePath });
    return messages.filter(({ ruleId }) => ruleId === "no-restricted-syntax").map(({ message }) => message);
  }

  const owners = {
    lmdb: "src/storage/lmdb.ts",
    nats: "src/nats/dial.ts",
    "prom-client": "src/daemon/metrics/registry.ts",
  };
  for (const [library, owner] of Object.entries(owners)) {
    it(`lets only one file import ${library}, in any form`, async () => {
      const others = [
        "src/index.ts",
        "src/base/encoding.ts",
        ...Object.values(owners).filter((file) => file !== owner),
      ];
      for (const text of [
        `import { a } from "${library}";`,
        `import type { A } from "${library}/lib/inner.js";`,
        `export * from "${library}";`,
        `export { a } from "${library}";`,
        `await import("${library}");`,
        `type A = import("${library}").A;`,
      ]) {
        expect(await refusals(owner, text), text).to.deep.equal([]);
        for (const file of others) {
          expect(await refusals(file, text), text).to.deep.equal([`Only ${owner} may import ${library}.`]);
        }
      }
    });
  }

  it("refuses the libraries' internals", async () => {
    for (const text of ["schema._zod.run();", "schema.safeParse(1, { abortEarly: true });", "database.lastSize;"]) {
      expect(await refusals("src/base/encoding.ts", text), text).to.have.length(1);
    }
  });
});
