import { explain } from "./explanation.js";
import { Search } from "./search.js";

const STALLED_STEPS_MIN = 5_000;
const VIOLATION = "The history is not linearizable.";

/**
 * One call and its answer. Equal times count as concurrent. An unknown outcome has `return: Infinity` and no output,
 * and may take effect at any time after its call, or never.
 *
 * @typedef {{ client: string | number, call: number, return: number, input: object, output?: object }} Operation
 */

/**
 * A deterministic specification. `traitsOf`, `gatherEvidence` and `narrowings` only make the search shorter.
 *
 * @template State
 * @typedef {object} Model
 * @property {State} initial
 * @property {(state: State, input: object) => { state: State, output: object }} apply Leaves `state` as it is, and
 *   gives that same state back if nothing changed.
 * @property {(state: State, input: object, output: object) => State | undefined} step The state after an operation
 *   that gave `output`, or undefined if it cannot give that here.
 * @property {(state: State, inputs: object[]) => string} describeState May leave out what `inputs` do not touch.
 * @property {(input: object) => string} describeInput
 * @property {(output: object) => string} describeOutput
 * @property {(write: object, input: object) => boolean} [affects] Whether one input bears on the other's output.
 * @property {(operation: Operation) => Traits<State>} [traitsOf]
 * @property {(operations: Operation[]) => Evidence<State>} [gatherEvidence]
 * @property {(operations: Operation[], state: State, suspects: Operation[]) => Iterator<Operation[]>} [narrowings]
 *   Simpler histories, operation for operation, each of which is linearizable if this one is.
 */

/**
 * What one operation says about its own place in the order.
 *
 * @template State
 * @typedef {object} Traits
 * @property {"read" | "pinned" | "write"} role A read changes no state that it fits. A pinned write that fits a
 *   state fits no later one.
 * @property {(state: State) => boolean} [isHopeless] Asked when the operation does not fit `state`: true if it fits
 *   no later state either.
 */

/**
 * What the history as a whole says about the order.
 *
 * @template State
 * @typedef {object} Evidence
 * @property {(state: State) => string} fingerprint Equal for states that no operation of the history tells apart.
 * @property {(input: object) => string} kindOf Equal for unknown operations that can stand in for one another.
 * @property {(before: State, after: State, input: object) => Operation | undefined} contradiction An operation that could
 *   not give its output in any order that has this step.
 */

/**
 * Decides whether some order of the operations respects both real time and the model.
 *
 * @template State
 * @param {Model<State>} model
 * @param {Operation[]} operations In any order; an explanation numbers them by their index here.
 * @param {{ stepsMax?: number }} [options] A step is one try of one operation on one state. The default is
 *   10 million, and 50 more for each operation.
 * @returns {{ verdict: "linearizable" | "violation" | "undecided", explanation: string, steps: number }}
 */
export function checkLinearizable(model, operations, { stepsMax = 10_000_000 + 50 * operations.length } = {}) {
  operations.forEach(assertWellFormed);
  const search = new Search(model, operations);
  const stalledStepsMax = STALLED_STEPS_MIN + 2 * operations.length;
  let stepsAside = 0;
  let narrowed;
  const conclude = (verdict, headline, history = operations, furthest = search.furthest()) => ({
    verdict,
    explanation: `${headline}\n${explain(model, history, furthest)}`,
    steps: search.steps + stepsAside,
  });

  for (;;) {
    const verdict = search.run(stepsMax - stepsAside, stalledStepsMax);
    if (verdict === "linearizable") return { verdict, explanation: "", steps: search.steps + stepsAside };
    if (verdict === "violation") return conclude(verdict, VIOLATION);
    if (search.steps + stepsAside >= stepsMax) {
      return conclude(verdict, `The search used up its ${stepsMax} steps; the history may or may not be linearizable.`);
    }

    // A late violation would send the search back through every earlier choice. A narrower history has few of those.
    const furthest = search.furthest();
    if (narrowed?.depth !== furthest.depth) {
      const histories = model.narrowings?.(operations, furthest.state, suspectsAt(model, operations, furthest));
      narrowed = { depth: furthest.depth, histories };
    }
    const history = narrowed.histories?.next().value;
    if (history === undefined) continue;
    const aside = new Search(model, history);
    const verdictAside = aside.run(stepsMax - stepsAside - search.steps, 4 * stalledStepsMax);
    stepsAside += aside.steps;
    if (verdictAside !== "violation") continue;
    const proof = aside.furthest();
    if (proof.stuck[0].index === furthest.stuck[0].index) return conclude("violation", VIOLATION);
    return conclude("violation", `${VIOLATION} Each operation is cut down to the part that shows it.`, history, proof);
  }
}

/** The operations that did not fit, and those that kept the others from going next. */
function suspectsAt(model, operations, { state, stuck, unknown, contradiction }) {
  const contradictions = [...stuck, ...unknown.toReversed()]
    .filter(({ role }) => role === "write")
    .map(({ input }) => contradiction(state, model.apply(state, input).state, input));
  const [first, ...rest] = stuck.map(({ index }) => operations[index]);
  return [...new Set([first, ...contradictions, ...rest])].filter((operation) => operation !== undefined);
}

function assertWellFormed({ call, return: end, output }, index) {
  if (!Number.isFinite(call) || typeof end !== "number" || !(call <= end)) {
    throw new TypeError(`operation #${index} runs from ${call} to ${end}; give it numbers with call <= return`);
  }
  if ((end === Infinity) !== (output === undefined)) {
    throw new TypeError(`operation #${index} needs either an output and a finite return, or neither`);
  }
}
