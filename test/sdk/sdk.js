import { once } from "node:events";
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect } from "chai";
import { ClosedError, DPaxosError } from "dpaxos";
import { shareCluster, startEmbedded, zoneNames } from "./shared-cluster.js";
import { sideBySide } from "./side-by-side.js";

/** Set by `without-nats.test.js`, which runs the suites a second time in a process of their own. */
const isEmbedded = process.env.DPAXOS_TEST_EMBEDDED === "1";
const useCluster = isEmbedded ? shareCluster(startEmbedded) : shareCluster();
let partitionCount = 0;

/** Gives a suite the shared cluster, a client under the name of each zone, and for each test a new `partition`. */
export function useSdk() {
  const sdk = { cluster: useCluster() };
  before(() => Promise.all(zoneNames.map(async (zone) => (sdk[zone] = await sdk.cluster.connect(zone)))));
  beforeEach(() => {
    sdk.name = `test/${++partitionCount}`;
    sdk.partition = sdk.california.partition(sdk.name);
  });
  return sdk;
}

/** The suites that must pass on both kinds of cluster, and a hook that runs as each of them begins. */
export const onBoth = { suites: [], begin: () => undefined };

/** Defines a suite that runs both on NATS and on an embedded cluster. `define` gets what `useSdk` gives. */
export function describeOnBoth(title, define) {
  const suite = describe(`${isEmbedded ? "[embedded] " : ""}${title}`, () => {
    if (!isEmbedded) before(() => onBoth.begin());
    define(useSdk());
  });
  onBoth.suites.push(suite);
}

/** Runs tests concurrently, as `sideBySide` does, and gives each a partition of its own. */
export function eachOnItsPartition(sdk, tests) {
  sideBySide(tests, () => {
    const name = `test/${++partitionCount}`;
    return { name, partition: sdk.california.partition(name) };
  });
}

/** Reads the next `count` items, and leaves the iterator open. */
export async function take(iterator, count) {
  const items = [];
  while (items.length < count) {
    const { done, value } = await iterator.next();
    if (done) expect.fail(`the loop ended after ${items.length} of ${count} items`);
    items.push(value);
  }
  return items;
}

/** Aborts `call` ever later, until it succeeds. `check` follows each try, with the result if there is one. */
export async function abortAtEachStep(call, check) {
  for (let turns = 0, result; result === undefined; turns = 2 * turns + 1) {
    const controller = new AbortController();
    const outcome = call(controller.signal).catch((error) => void expect(error).to.be.instanceOf(ClosedError));
    for (let turn = 0; turn < turns; turn++) await nextTurn();
    controller.abort();
    await check((result = await outcome));
  }
}

export const iteratorOf = (iterable) => iterable[Symbol.asyncIterator]();

export const aborted = (signal) => (signal.aborted ? Promise.resolve() : once(signal, "abort"));

/** Expects a call to fail with an error of class `type` whose one line includes `cause`, and returns that error. */
export async function failure(call, type, cause = "") {
  const error = await call.then(
    () => expect.fail(`the call succeeded, where ${type.name} was due`),
    (thrown) => thrown,
  );
  expect(error, String(error)).to.be.instanceOf(type).and.instanceOf(DPaxosError);
  expect(error.message).to.include(cause).and.not.include("\n");
  return error;
}

export async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

export const keysOf = async (partition, options) => (await collect(partition.list(options))).map(({ key }) => key);

export const textOf = async (partition, key, options) => (await partition.get(key, options))?.text();

export const puts = (keys, value = "v") => keys.map((key) => ({ op: "put", key, value }));

export const numbered = (count) => Array.from({ length: count }, (_, index) => String(index).padStart(4, "0"));
