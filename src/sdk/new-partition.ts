/** Creates a partition under a generated name, which needs only the directory of the client's own zone (rule 19). */
import { fromByteString, toByteString, type ByteString } from "../base/byte-string.js";
import type { Random } from "../base/environment.js";
import { LimitExceededError, UnavailableError } from "../base/errors.js";
import { systemRandom } from "../base/system.js";
import type { Task } from "../base/task.js";
import { generatedLength, generateName } from "../cluster/generated-names.js";
import type { Topology } from "../cluster/topology.js";
import { limits } from "../kv/limits.js";
import type { PolicyChoices } from "../model/policy.js";
import { callFor } from "../rpc/call-tasks.js";
import type { ClusterConnection, RpcClient } from "../rpc/rpc-client.js";
import type { AnswerOf } from "../wire/requests.js";
import { callFields, checkChoices, checkFields, checkFollow, checkText } from "./arguments.js";
import { askMember, requireVersion2 } from "./cluster-version.js";
import { Partition } from "./partition.js";
import type { Session } from "./session.js";
import type { NewPartitionOptions } from "./types.js";

type Naming = NonNullable<AnswerOf<"welcome">["naming"]>;

const fields = [...callFields, "prefix", "policy"];
const prefixBytesMax = limits.nameBytes - generatedLength;

/** What each client was told of the directories. It asks again once the members have changed. */
const namings = new WeakMap<RpcClient["transport"], { topology: Topology; naming: Naming }>();

function* namingOf({ rpc, topology, zone }: ClusterConnection, timeoutMs: number): Task<Naming> {
  const known = namings.get(rpc.transport);
  if (known?.topology === topology) return known.naming;
  yield* requireVersion2(rpc, "a generated name", timeoutMs);
  const { naming } = yield* askMember(rpc, timeoutMs);
  if (!naming) throw new UnavailableError("the nearest node has not heard that the cluster's version has risen");
  // The node may be behind. If it knows no directory in this zone, the next call asks again.
  if (naming.homes.includes(zone)) namings.set(rpc.transport, { topology, naming });
  return naming;
}

/** Makes a name that points to the directory of the client's zone, or if that has none, of the nearest one. */
export function* drawName(
  connection: ClusterConnection,
  prefix: ByteString,
  random: Random,
  timeoutMs: number,
): Task<ByteString> {
  const { cluster, homes } = yield* namingOf(connection, timeoutMs);
  const zone = connection.topology.zonesByDistance(connection.zone).find((each) => homes.includes(each));
  return generateName(cluster, zone === undefined ? 0 : homes.indexOf(zone), prefix, random);
}

function* create(
  connection: ClusterConnection,
  prefix: ByteString,
  policy: PolicyChoices,
  timeoutMs: number,
): Task<ByteString> {
  const { rpc } = connection;
  const beganAtMs = rpc.clock.monotonicMs();
  const name = yield* drawName(connection, prefix, systemRandom, timeoutMs);
  const leftMs = Math.max(1, Math.round(timeoutMs - (rpc.clock.monotonicMs() - beganAtMs)));
  yield* callFor("located", rpc, name, { type: "locate" }, { timeoutMs: leftMs, create: policy });
  return name;
}

export async function newPartition(session: Session, options: NewPartitionOptions): Promise<Partition> {
  const { prefix = "", policy = {}, signal } = checkFields("the options", options, fields);
  const follow = checkFollow(options);
  const bytes = toByteString(checkText("prefix", prefix));
  if (bytes.length > prefixBytesMax)
    throw new LimitExceededError(`the prefix has ${bytes.length} bytes; the limit is ${prefixBytesMax}`);
  const task = create(session.connection, bytes, checkChoices(policy), session.timeoutOf(options));
  return new Partition(session, fromByteString(await session.perform(task, signal)), { follow });
}
