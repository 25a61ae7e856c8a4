/** Loaded into a node whose heap is measured: SIGUSR2 collects its garbage, so that the heap shows what is live. */
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

setFlagsFromString("--expose-gc");
const collect = runInNewContext("gc");
process.on("SIGUSR2", () => collect());
