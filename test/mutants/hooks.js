/** Module hooks that load some modules from the given sources. Nothing on disk changes. */
let sources;

/** `data` is the JavaScript of each patched module, by its URL. */
export function initialize(data) {
  sources = data;
}

export function load(url, context, next) {
  return url in sources ? { format: "module", source: sources[url], shortCircuit: true } : next(url, context);
}
