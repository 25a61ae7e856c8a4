import { expect } from "chai";
import { DPaxosError } from "dpaxos";
import { shareCluster, zoneNames } from "./shared-cluster.js";

const useCluster = shareCluster();
let partitionCount = 0;

/** For a `describe`: the shared cluster, a client under the name of each zone, and for each test a new `partition`. */
export function useSdk() {
  const sdk = { cluster: useCluster() };
  before(() => Promise.all(zoneNames.map(async (zone) => (sdk[zone] = await sdk.cluster.connect(zone)))));
  beforeEach(() => {
    sdk.name = `test/${++partitionCount}`;
    sdk.partition = sdk.california.partition(sdk.name);
  });
  return sdk;
}

/** The error with which a call fails, which must be of class `type` and hold `cause` in its one line. */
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
