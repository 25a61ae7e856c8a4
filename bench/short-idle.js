/** Loaded into a node of a shortened experiment, so that it unloads partitions and cleans its log after `BENCH_IDLE_MS`. */
import { defaultTuning } from "#dist/model/tuning.js";

defaultTuning.idleMs = defaultTuning.nodeLogMs = Number(process.env.BENCH_IDLE_MS);
