const stepsByPath = new Map();

/** An adapter has asked for a name that its build does not have. */
class MissingName extends Error {
  name = "MissingName";
}

function addSteps(path) {
  const steps = path.split(".").map((step) => ({ name: step.replace("?", ""), isOptional: step.endsWith("?") }));
  stepsByPath.set(path, steps);
  return steps;
}

/**
 * Follows a path such as `"member?.partitions.loaded"` from `root`. Unlike a plain access, it throws if an object on the way
 * has no property of that name, so that a rename in the product cannot turn a check off. A `?` lets the value be undefined.
 */
export function read(root, path) {
  let value = root;
  for (const { name, isOptional } of stepsByPath.get(path) ?? addSteps(path)) {
    const owner = value;
    value = owner?.[name];
    if (value !== undefined) continue;
    if (!(name in Object(owner)))
      throw new MissingName(`the simulator reads ${path} of ${root?.constructor.name}, but there is no ${name}`);
    if (isOptional) return undefined;
  }
  return value;
}
