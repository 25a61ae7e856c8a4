/** Module hooks that load one mutant's file from its patched source. Nothing on disk changes. */
import { readFileSync } from "node:fs";
import { mutants } from "./patches.js";

const root = new URL("../../", import.meta.url);
let mutant;

/** Throws unless the text to be replaced stands in the file exactly once. */
export function patchedSource({ name, file, find, replace }) {
  const pieces = readFileSync(new URL(`src/${file}.ts`, root), "utf8").split(find);
  if (pieces.length !== 2)
    throw new Error(`mutant ${name} fits src/${file}.ts in ${pieces.length - 1} places, not in one`);
  return pieces.join(replace);
}

export function initialize(name) {
  mutant = mutants.find((each) => each.name === name);
}

export async function load(url, context, next) {
  if (url !== new URL(`dist/${mutant.file}.js`, root).href) return next(url, context);
  const { default: typescript } = await import("typescript");
  const compilerOptions = { target: "es2023", module: "esnext", verbatimModuleSyntax: true };
  const source = typescript.transpileModule(patchedSource(mutant), { compilerOptions }).outputText;
  return { format: "module", source, shortCircuit: true };
}
