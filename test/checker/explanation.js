const SHOWN_MAX = 4;
const TEXT_LENGTH_MAX = 400;

/**
 * Describes the point at which the longest valid order of operations ends.
 *
 * @param {import("./linearizability.js").Model<unknown>} model
 * @param {import("./linearizability.js").Operation[]} operations
 * @param {ReturnType<import("./search.js").Search["furthest"]>} furthest
 */
export function explain(model, operations, { depth, state, trail, stuck, unknown, contradiction }) {
  const describe = ({ client, call, return: end, input, output }, index) => {
    const outcome = output === undefined ? "unknown" : clip(model.describeOutput(output));
    const times = `[${call}, ${end === Infinity ? "never" : end}]`;
    return `#${index} client ${client} ${times} ${clip(model.describeInput(input))} -> ${outcome}`;
  };
  const line = ({ index }) => `  ${describe(operations[index], index)}`;
  const objection = (after, input) => {
    const operation = after === state ? undefined : contradiction(state, after, input);
    return operation === undefined ? [] : [`    contradicts ${describe(operation, operations.indexOf(operation))}`];
  };
  const whyNot = ({ input, output }) => {
    const here = model.apply(state, input);
    const after = output === undefined ? here.state : model.step(state, input, output);
    if (after === undefined) return [`    here it would give ${clip(model.describeOutput(here.output))}`];
    return objection(after, input);
  };
  const section = (title, calls, notes) => {
    if (calls.length === 0) return [];
    const more = calls.length > SHOWN_MAX ? [`  and ${calls.length - SHOWN_MAX} more`] : [];
    return [title, ...calls.slice(0, SHOWN_MAX).flatMap((call) => [line(call), ...notes(call)]), ...more];
  };

  const inputs = stuck.slice(0, SHOWN_MAX).map(({ input }) => input);
  const writes = [];
  const placed = new Set();
  for (let link = trail; link !== undefined; link = link.previous) {
    const { call } = link;
    const matters = link === trail || inputs.some((input) => model.affects?.(call.input, input) ?? true);
    if (matters && writes.length < SHOWN_MAX) writes.unshift(call);
    placed.add(call);
  }
  const answered = operations.filter(({ output }) => output !== undefined).length;
  return [
    `The longest order found has ${depth} of the ${answered} answered operations.`,
    ...section("Its last writes that matter:", writes, () => []),
    `The state after it: ${clip(model.describeState(state, inputs))}`,
    ...section("Not ordered:", stuck, whyNot),
    ...section("Unknown outcomes left, newest first:", unknown.filter((call) => !placed.has(call)).reverse(), whyNot),
  ].join("\n");
}

function clip(text) {
  return text.length > TEXT_LENGTH_MAX ? `${text.slice(0, TEXT_LENGTH_MAX)}...` : text;
}
