import { RandomSource } from "../simulator/random-source.js";
import { drawSetting } from "../simulator/setting.js";
import { runSeed } from "../simulator/run.js";
import { withTransfers } from "../simulator/transfers.js";
import { isCaught } from "./catalog.js";
import { Runner, runOnce } from "./runner.js";

/** A hunt passes over a seed in which the mutant loops. A pinned seed gets longer, as it may run at low priority. */
const seedLimitMs = 30_000;
/** A hunt is the search for a seed that catches a mutant. It runs this many at most, out of the first `seedMax`. */
const triesMax = 5000;
const seedMax = 1_000_000;

const describe = ({ name, message }) => `${name}: ${message.split("\n")[0].slice(0, 160)}`;

/** The attempt to catch one mutant: by its scenario, by its pinned seed, or in a hunt by any seed. */
export class Trial {
  /** Set when the trial is over: `{ isCaught, text }`, and `seed` if one has caught it. */
  verdict = undefined;
  /** How many calls of `work` are under way. */
  workers = 0;
  #pinned;
  #hunts;
  #trustsScenarios;
  #seeds = this.#candidates();
  #tries = 0;
  #lastFailure;

  /** With `trustsScenarios`, a scenario is not also run without the patches, as other tests do that. */
  constructor(mutant, pinned, hunts, trustsScenarios = false) {
    this.#trustsScenarios = trustsScenarios;
    this.mutant = mutant;
    this.#pinned = pinned;
    this.#hunts = hunts;
  }

  /** Whether a hunt is under way, which a parallel call of `work` would shorten. */
  get wantsHelp() {
    return this.#hunts && !this.mutant.scenario && !this.verdict && this.#tries < triesMax && this.workers > 0;
  }

  async work() {
    this.workers++;
    try {
      await (this.mutant.scenario ? this.#runScenario() : this.#runSeeds());
    } catch (error) {
      this.verdict ??= { isCaught: false, text: `FAILS: ${error.message}` };
    }
    if (--this.workers === 0) this.verdict ??= { isCaught: false, text: this.#survival };
  }

  get #survival() {
    const other = this.#lastFailure ? `; this does not count: ${describe(this.#lastFailure)}` : "";
    if (this.mutant.scenario) return `SURVIVES its scenario${other}`;
    if (this.#hunts) return `SURVIVES ${this.#tries} seeds${other}`;
    return this.#pinned === undefined ? "HAS NO PINNED SEED" : `SURVIVES seed ${this.#pinned}${other}`;
  }

  async #runScenario() {
    const { scenario } = this.mutant;
    const own = this.#trustsScenarios ? undefined : await runOnce(undefined, { scenario });
    if (own) throw new Error(`its scenario fails without the patch: ${describe(own)}`);
    const failure = (this.#lastFailure = await runOnce(this.mutant, { scenario }));
    if (isCaught(this.mutant, failure)) this.verdict = { isCaught: true, text: `scenario     ${describe(failure)}` };
  }

  async #runSeeds() {
    const runner = new Runner(this.mutant);
    try {
      for (let seed; !this.verdict && (seed = this.#seeds.next().value) !== undefined;) {
        this.#tries++;
        const failure = await runner.run({ seed }, seed === this.#pinned && !this.#hunts ? undefined : seedLimitMs);
        this.#lastFailure = failure ?? this.#lastFailure;
        if (this.verdict || !isCaught(this.mutant, failure)) continue;
        const own = runSeed(seed).failure;
        if (own) throw new Error(`seed ${seed} fails without the patch: ${describe(own)}`);
        const tries = this.#hunts ? `try ${String(this.#tries).padEnd(4)} ` : "";
        this.verdict = { isCaught: true, seed, text: `seed ${String(seed).padEnd(7)} ${tries}${describe(failure)}` };
      }
    } finally {
      runner.close();
    }
  }

  *#candidates() {
    if (this.#pinned !== undefined) yield this.#pinned;
    const { suits = () => true } = this.mutant;
    for (let seed = 1; this.#hunts && this.#tries < triesMax && seed <= seedMax; seed++) {
      const setting = drawSetting(new RandomSource(-seed));
      // Transactions across partitions make a seed several times longer, and their mutants have scenarios.
      if (seed !== this.#pinned && suits(setting) && !withTransfers(setting, seed).transfers) yield seed;
    }
  }
}
