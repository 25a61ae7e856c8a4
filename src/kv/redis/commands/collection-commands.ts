/** The rows of the command table for hashes, lists, sets and sorted sets. */
import { collectionScanCommands } from "./collection-scans.js";
import { hashCommands } from "./hashes.js";
import { listPopCommands } from "./list-pops.js";
import { listCommands } from "./lists.js";
import { setAlgebraCommands } from "./set-algebra.js";
import { setCommands } from "./sets.js";
import { sortCommands } from "./sort.js";
import { sortedSetAlgebraCommands } from "./sorted-set-algebra.js";
import { sortedSetPopCommands } from "./sorted-set-pops.js";
import { sortedSetRangeCommands } from "./sorted-set-ranges.js";
import { sortedSetCommands } from "./sorted-sets.js";

export const collectionCommands = [
  ...hashCommands,
  ...listCommands,
  ...listPopCommands,
  ...setCommands,
  ...setAlgebraCommands,
  ...sortedSetCommands,
  ...sortedSetRangeCommands,
  ...sortedSetPopCommands,
  ...sortedSetAlgebraCommands,
  ...collectionScanCommands,
  ...sortCommands,
];
