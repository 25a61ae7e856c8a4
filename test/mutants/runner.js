import { fork } from "node:child_process";
import typescript from "typescript";
import { patchedSources } from "./catalog.js";

const compilerOptions = { target: "es2023", module: "esnext", verbatimModuleSyntax: true };

function compile(mutant) {
  return Object.fromEntries(
    [...patchedSources(mutant)].map(([file, source]) => [
      new URL(`../../dist/${file}.js`, import.meta.url).href,
      typescript.transpileModule(source, { compilerOptions }).outputText,
    ]),
  );
}

/** Runs seeds and scenarios one at a time in a child process, on a mutant or on the unchanged product. */
export class Runner {
  #sources;
  #child;

  constructor(mutant) {
    this.#sources = mutant ? compile(mutant) : {};
  }

  /** `job` is `{ seed }` or `{ scenario }`. Gives the failure's name and message, or undefined if it passes. */
  async run(job, limitMs = 600_000) {
    if (!this.#child) {
      // Runs make much short-lived garbage, which a large young generation clears most cheaply.
      const execArgv = ["--max-semi-space-size=64", "--max-old-space-size=2048"];
      this.#child = fork(new URL("runner-process.js", import.meta.url), { execArgv });
      const failure = await this.#ask({ sources: this.#sources }, 600_000);
      if (failure) return failure;
    }
    return this.#ask(job, limitMs);
  }

  close() {
    this.#child?.kill("SIGKILL");
    this.#child = undefined;
  }

  /** A mutant may loop for ever or run out of memory. That is a crash, and the next job gets a new process. */
  #ask(message, limitMs) {
    const child = this.#child;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => child.kill("SIGKILL"), limitMs);
      const onExit = (status, signal) => {
        clearTimeout(timer);
        this.#child = undefined;
        resolve({ name: "Crash", message: `its process has ended with ${signal ?? `status ${status}`}` });
      };
      child.once("exit", onExit).once("message", ({ failure, error }) => {
        clearTimeout(timer);
        child.off("exit", onExit);
        if (error === undefined) resolve(failure);
        else reject(new Error(error));
      });
      // A send fails only if the process is ending, which `onExit` reports.
      child.send(message, () => undefined);
    });
  }
}

/** Runs `job` in a new process. Returns its failure, or undefined if it passes. */
export async function runOnce(mutant, job) {
  const runner = new Runner(mutant);
  try {
    return await runner.run(job);
  } finally {
    runner.close();
  }
}
