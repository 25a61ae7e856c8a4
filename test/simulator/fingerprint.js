/**
 * `node test/simulator/fingerprint.js FIRST COUNT` prints, for each seed, hashes of all that its run sends, stores and
 * backs up. No identifier of the source enters them, so a refactoring must leave the output as it was.
 */
import { createHash } from "node:crypto";
import { packRecord } from "#dist/storage/journal/record.js";
import { MemoryMedium } from "./backups.js";
import { SimulatedDisk } from "./disk.js";
import { Network } from "./network.js";
import { runSeed } from "./run.js";
import { Scheduler } from "./scheduler.js";

/** The simulated disk has no journal, so one commit in this many is also packed as a journal record. */
const commitsPerRecord = 20;
const parts = ["timing", "wire", "rows", "journal", "backup"];
let hashes;
let commits;

/** Calls `observe` with the arguments of each call of a method, before the method runs. */
function before(object, method, observe) {
  const original = object[method];
  object[method] = function (...given) {
    observe.apply(this, given);
    return original.apply(this, given);
  };
}

const { busFor } = Network.prototype;
let nowMs;
before(Scheduler.prototype, "after", function () {
  nowMs = () => this.nowMs;
});
Network.prototype.busFor = function (endpoint) {
  const bus = busFor.call(this, endpoint);
  before(bus, "publish", (subject, payload) => {
    hashes.timing.update(`${nowMs?.()} ${endpoint.name};`);
    hashes.wire.update(`${subject} ${payload.length};`).update(payload);
  });
  return bus;
};
before(SimulatedDisk.prototype, "commit", (writes) => {
  for (const [key, value] of writes) hashes.rows.update(`${key} ${value?.length};`).update(value ?? "");
  if (++commits % commitsPerRecord === 0) hashes.journal.update(packRecord(commits, writes));
});
before(MemoryMedium.prototype, "write", (offset, bytes) => hashes.backup.update(`${offset};`).update(bytes));

const [first, count] = process.argv.slice(2).map(Number);
if (!(first >= 1 && count >= 1)) {
  console.error("usage: node test/simulator/fingerprint.js FIRST COUNT");
  process.exit(2);
}
for (let seed = first; seed < first + count; seed++) {
  hashes = Object.fromEntries(parts.map((part) => [part, createHash("sha256")]));
  commits = 0;
  nowMs = undefined;
  const { failure } = runSeed(seed);
  const digests = parts.map((part) => `${part}=${hashes[part].digest("hex").slice(0, 12)}`);
  console.log(seed, ...digests, failure ? "fails" : "passes");
}
