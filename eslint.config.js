import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";

const pure = "The protocol and the state machine get time, chance, disk and network from their caller.";
const inBrowser = "This runs in a browser, which gets the files of this folder and no others.";

/** The only file of `src/` that may import each of these libraries, so that replacing one is a change to one file. */
const fileOfLibrary = {
  lmdb: "src/storage/lmdb.ts",
  nats: "src/nats/dial.ts",
  "prom-client": "src/daemon/metrics/registry.ts",
};

/** Restricts syntax, because the blocks below replace each other's `no-restricted-imports`. */
function libraryRules(file) {
  const imports = Object.entries(fileOfLibrary)
    .filter(([, owner]) => owner !== file)
    .map(([library, owner]) => ({
      selector: `:matches(ImportDeclaration, ImportExpression, TSImportType, ExportAllDeclaration, ExportNamedDeclaration)[source.value=/^${library}($|\\u002F)/]`,
      message: `Only ${owner} may import ${library}.`,
    }));
  const internals = {
    selector: "Identifier[name=/^(_zod|_def|abortEarly|ParseContextInternal|lastSize|getForPromString)$/]",
    message: "This is internal to its library, and may change in any release.",
  };
  return { "no-restricted-syntax": ["error", ...imports, internals] };
}

export default defineConfig(
  { ignores: ["dist", ".dpaxos"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: "error", "prefer-const": "error" } },
  { files: ["test/**"], languageOptions: { globals: globals.mocha } },
  {
    files: ["src/**/*.ts"],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/switch-exhaustiveness-check": ["error", { considerDefaultExhaustiveForUnions: true }],
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
      "@typescript-eslint/no-confusing-void-expression": ["error", { ignoreVoidReturningFunctions: true }],
    },
  },
  { files: ["src/**/*.ts"], rules: libraryRules() },
  ...Object.values(fileOfLibrary).map((file) => ({ files: [file], rules: libraryRules(file) })),
  {
    files: ["src/console/browser/**"],
    languageOptions: { parserOptions: { projectService: false, project: "tsconfig.console.json" } },
    rules: { "no-restricted-imports": ["error", { patterns: [{ regex: "^(?!\\./[^/]+$)", message: inBrowser }] }] },
  },
  {
    files: ["test/console/**", "test/web/**", "docs/examples/board/page/**"],
    languageOptions: { globals: globals.browser },
  },
  {
    files: ["src/paxos/**", "src/kv/**", "src/model/**"],
    rules: {
      "no-restricted-imports": [
        "error",
        {
          patterns: [
            { regex: "^(?!\\.|zod$|@msgpack/msgpack$)", message: pure },
            { regex: "/base/(system|file-target|package-version)", message: pure },
          ],
        },
      ],
      "no-restricted-globals": [
        "error",
        ...["Date", "performance", "process", "crypto", "fetch", "console"].map((name) => ({ name, message: pure })),
        ...["setTimeout", "setInterval", "setImmediate", "queueMicrotask"].map((name) => ({ name, message: pure })),
      ],
      "no-restricted-properties": ["error", { object: "Math", property: "random", message: pure }],
    },
  },
);
