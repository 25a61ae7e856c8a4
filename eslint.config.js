import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";

const pure = "The protocol and the state machine get time, chance, disk and network from their caller.";
const inBrowser = "This runs in a browser, which gets the files of this folder and no others.";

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
  {
    files: ["src/console/browser/**"],
    languageOptions: { parserOptions: { projectService: false, project: "tsconfig.console.json" } },
    rules: { "no-restricted-imports": ["error", { patterns: [{ regex: "^(?!\\./[^/]+$)", message: inBrowser }] }] },
  },
  { files: ["test/console/**"], languageOptions: { globals: globals.browser } },
  {
    files: ["src/protocol/**", "src/kv/**"],
    rules: {
      "no-restricted-imports": [
        "error",
        {
          patterns: [
            { regex: "^(?!\\.|zod$|@msgpack/msgpack$)", message: pure },
            { regex: "/(storage|transport|server|client|cli|testbed|runtime)/", message: pure },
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
