/** Loaded into a node of a shortened experiment, so that it unloads a partition after `BENCH_IDLE_MS` without work. */
import { defaultTuning } from "#dist/model/tuning.js";

defaultTuning.idleMs = Number(process.env.BENCH_IDLE_MS);
