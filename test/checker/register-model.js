/**
 * One register, which starts as null. `{ type: "read" }` gives `{ value }`; `{ type: "write", value }` and
 * `{ type: "cas", from, to }` give `{ ok }`.
 *
 * @type {import("./linearizability.js").Model<number | null>}
 */
export const registerModel = {
  initial: null,
  apply,
  step(state, input, output) {
    const expected = apply(state, input);
    return expected.output.ok === output.ok && expected.output.value === output.value ? expected.state : undefined;
  },
  traitsOf: ({ input, output }) => ({ role: input.type === "read" || output?.ok === false ? "read" : "write" }),
  describeState: (state) => String(state),
  describeInput: (input) => Object.values(input).join(" "),
  describeOutput: ({ ok, value }) => (ok === undefined ? String(value) : ok ? "ok" : "failed"),
};

function apply(state, input) {
  switch (input.type) {
    case "read":
      return { state, output: { value: state } };
    case "write":
      return { state: input.value, output: { ok: true } };
    case "cas":
      return state === input.from ? { state: input.to, output: { ok: true } } : { state, output: { ok: false } };
    default:
      throw new TypeError(`an input has the type ${input.type}; use read, write or cas`);
  }
}
