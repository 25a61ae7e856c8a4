/** The order of imports in `src/`. `docs/architecture.md` says what each folder is for. */

/** A folder may import only from the rows below its own. */
const layers = [
  ["cli"],
  ["testbed"],
  ["embedded"],
  ["daemon"],
  ["gateway"],
  ["node", "admin", "diagnosis", "console", "bench", "web"],
  ["partition", "sdk"],
  ["directory"],
  ["rpc"],
  ["nats"],
  ["security"],
  ["wire"],
  ["cluster"],
  ["paxos", "kv", "storage"],
  ["model"],
  ["base"],
];

const inFolders = (folders) => `^src/(${folders.join("|")})/`;

const orderRules = layers.flatMap((layer, index) =>
  layer.map((folder) => ({
    name: `${folder}-imports-only-lower-layers`,
    severity: "error",
    from: { path: inFolders([folder]) },
    to: { path: "^src/", pathNot: inFolders([folder, ...layers.slice(index + 1).flat()]) },
  })),
);

export default {
  forbidden: [
    ...orderRules,
    { name: "no-cycles", severity: "error", from: {}, to: { circular: true } },
    { name: "no-unresolved-imports", severity: "error", from: {}, to: { path: "^\\.", couldNotResolve: true } },
    {
      name: "every-folder-has-a-layer",
      severity: "error",
      from: { path: "^src/", pathNot: [inFolders(layers.flat()), "^src/index\\.ts$"] },
      to: {},
    },
  ],
  options: {
    doNotFollow: { path: "node_modules" },
    // Imports of types count too.
    tsPreCompilationDeps: true,
    tsConfig: { fileName: "tsconfig.json" },
  },
};
