/** For `node --import`: loads the mutant that DPAXOS_MUTANT names. */
import { register } from "node:module";

register("./hooks.js", import.meta.url, { data: process.env.DPAXOS_MUTANT });
// Mocha will `require` the tests, which goes round the hooks, so the code is loaded here.
await import("../simulator/world.js");
