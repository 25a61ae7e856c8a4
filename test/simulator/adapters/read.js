const stepsByPath = new Map();

/** An adapter has asked for a name that its build does not have. */
class MissingName extends Error {
  name = "MissingName";
}

/**
 * Follows a path such as `"member?.partitions.loaded"` from `root`. Unlike a plain access, it throws if an object on the way
 * has no property of that name, so that a rename in the product cannot turn a check off. A `?` lets the value be undefined.
 */
export function read(root, path) {
  if (!stepsByPath.has(path)) {
    const steps = path.split(".").map((step) => ({ name: step.replace("?", ""), isOptional: step.endsWith("?") }));
    stepsByPath.set(path, steps);
  }
  let value = root;
  for (const { name, isOptional } of stepsByPath.get(path)) {
    if (!(name in Object(value)))
      throw new MissingName(`the simulator reads ${path} of ${root?.constructor.name}, but there is no ${name}`);
    value = value[name];
    if (isOptional && value === undefined) return undefined;
  }
  return value;
}
