/** A probe wraps a method of the shipped code, so that the checks can watch it and the product needs no hooks for tests. */

/** The world that the probes report to. */
export let world;

/** Each probe, with how often it has run since the world began. */
const probes = [];

/** Whether a live process is running. One that is killed in the middle of an event finishes that, but unobserved. */
export const isAlive = () => world?.scheduler.current?.dead === false;

function rethrow(error) {
  throw error;
}

/** Runs `around(object, proceed, ...arguments)` in place of a method. The caller gets what `proceed` returned. */
export function probe(Class, method, around, name = Class.name) {
  const original = Class.prototype[method];
  if (typeof original !== "function") throw new Error(`${name} has no method ${method} for the simulator to watch`);
  const entry = { name: `${name}.${method}`, calls: 0 };
  probes.push(entry);
  Class.prototype[method] = function (...given) {
    if (!isAlive()) return original.apply(this, given);
    entry.calls++;
    let result;
    try {
      around(this, () => (result = original.apply(this, given)), ...given);
    } catch (error) {
      // The node may catch the error and go on, as it does if its disk fails, so it is thrown again outside the node.
      if (error.name === "Violation" || error.name === "MissingName") world.scheduler.after(0, () => rethrow(error));
      throw error;
    }
    return result;
  };
}

/** Makes the probes report to `next`, and resets their counts. */
export function attachProbes(next) {
  for (const entry of probes) entry.calls = 0;
  world = next;
}

/** By probe: how often it has run in the present world. */
export function probeCalls() {
  return Object.fromEntries(probes.map(({ name, calls }) => [name, calls]));
}

/** The probes that `calls`, summed over many runs, shows were never reached. Their checks have seen nothing. */
export function unreachedProbes(calls) {
  return Object.keys(calls).filter((name) => calls[name] === 0);
}
