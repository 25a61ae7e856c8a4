const EVENT = /^INFO jepsen\.util - (\d+) :(invoke|ok|fail|info) :(read|write|cas) (nil|\d+|\[\d+ \d+\]|:timed-out)$/;

/**
 * Reads a Jepsen log of one register as operations for the register model. Line numbers serve as times.
 *
 * @param {string} text
 * @returns {import("./linearizability.js").Operation[]}
 */
export function parseJepsenLog(text) {
  const operations = [];
  const open = new Map();
  text.split("\n").forEach((line, index) => {
    const time = index + 1;
    if (line.trim() === "") return;
    const event = EVENT.exec(line.trim().replace(/\s+/g, " "));
    if (event === null) throw new SyntaxError(`line ${time} is not an event of a register: ${line}`);
    const [, client, phase, type, argument] = event;
    const [value = null, to] = argument.match(/\d+/g)?.map(Number) ?? [];

    if (phase === "invoke") {
      const input = { read: { type }, write: { type, value }, cas: { type, from: value, to } }[type];
      open.set(client, { client, call: time, return: Infinity, input, output: undefined });
      operations.push(open.get(client));
      return;
    }
    const operation = open.get(client);
    if (operation?.input.type !== type) throw new SyntaxError(`line ${time} ends a ${type} that was not invoked`);
    open.delete(client);
    if (phase === "info" || argument === ":timed-out") return;
    operation.return = time;
    operation.output = type === "read" ? { value } : { ok: phase === "ok" };
  });
  return operations;
}
