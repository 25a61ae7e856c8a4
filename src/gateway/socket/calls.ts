/** Runs the calls that come through a WebSocket, and gives their results as JSON. */
import { InvalidArgumentError } from "../../base/errors.js";
import type { DataRpc } from "../../rpc/data-calls.js";
import { StampRefusedError, withOrigin } from "../../rpc/relayed-writes.js";
import { checkName, checkTxn } from "../../sdk/arguments.js";
import { requireVersion2 } from "../../sdk/cluster-version.js";
import { newPartition } from "../../sdk/new-partition.js";
import { Partition } from "../../sdk/partition.js";
import type { Session } from "../../sdk/session.js";
import { countKeys, deleteStep } from "../../sdk/ranges.js";
import { runTxn, runTxnAcross } from "../../sdk/txn.js";
import { digestOf } from "../digest.js";
import { txnResultJson } from "../json-results.js";
import { readKeyPage } from "../key-page.js";
import type { CallMessage, MessageOf } from "./messages.js";

/**
 * How far a stamp may be ahead of this node's time. A partition accepts far more, but when it evicts a result it refuses
 * every stamp up to that one's, so a caller could keep others from writing.
 */
const stampLeadMsMax = 1000;
/** The stamps beyond that lead which partitions have asked for, as they do after a wrong clock. They are let through. */
const offeredStamps = new Map<string, number>();
const offeredStampsMax = 1024;

function noteOffer(partition: string, { stamp }: StampRefusedError): void {
  if (offeredStamps.size >= offeredStampsMax) offeredStamps.clear();
  offeredStamps.set(partition, stamp);
}

/** `origin` is the digest of the `client` in the socket's hello. */
export async function runCall(session: Session, message: CallMessage, origin: string | undefined): Promise<unknown> {
  if (message.type === "newPartition") {
    const { prefix, timeoutMs } = message;
    return { name: (await newPartition(session, { prefix, timeoutMs })).name };
  }
  const call = { timeoutMs: message.timeoutMs, follow: message.follow };
  switch (message.type) {
    case "txn": {
      const { partition, checks, ops, consistency } = message;
      const [name, transaction] = [checkName(partition), checkTxn({ checks, ops })];
      const options = { ...call, stale: consistency === "stale" };
      return txnResultJson(
        await writeOnce(session, message, origin, (rpc) => runTxn(session, rpc, name, transaction, options)),
      );
    }
    case "txnAcross": {
      const { checks, ops, followed, once } = message;
      const key = once && digestOf(originOf(origin), String(once.sequence));
      const idempotency = key === undefined ? undefined : { key, request: key };
      return txnResultJson(await runTxnAcross(session, { checks, ops }, call, { idempotency, followed }));
    }
    case "deleteRange": {
      const { partition, prefix, start, end, all, from } = message;
      const [name, options] = [checkName(partition), { ...call, prefix, start, end, all }];
      return writeOnce(session, message, origin, (rpc) => deleteStep(session, rpc, name, options, from));
    }
    case "count": {
      const { partition, prefix, start, end, limit, consistency } = message;
      return countKeys(session, checkName(partition), { ...call, prefix, start, end, limit, consistency });
    }
    case "list": {
      const { partition, prefix, start, end, after, reverse, limit, consistency, keysOnly } = message;
      return readKeyPage(session, partition, {
        ...call,
        prefix,
        start,
        end,
        after,
        reverse,
        limit,
        consistency,
        keysOnly,
      });
    }
    case "describe":
      return (await new Partition(session, message.partition).describe({ timeoutMs: call.timeoutMs })) ?? null;
  }
}

function originOf(origin: string | undefined): string {
  if (origin === undefined) throw new InvalidArgumentError('"once" needs a "client" in the hello');
  return origin;
}

/** Runs `write` through an RPC client that gives it the identity which the message names, if it names one. */
async function writeOnce<Result>(
  session: Session,
  { partition, once, timeoutMs }: MessageOf<"txn" | "deleteRange">,
  origin: string | undefined,
  write: (rpc: DataRpc) => Promise<Result>,
): Promise<Result> {
  const { rpc } = session.connection;
  if (!once) return write(rpc);
  const id = originOf(origin);
  await session.perform(requireVersion2(rpc, "a write from dpaxos/web", timeoutMs));
  const { sequence, stamp, released, resent } = once;
  const nowMs = rpc.transport.timeMs();
  if (stamp > Math.max(nowMs + stampLeadMsMax, offeredStamps.get(partition) ?? 0))
    throw new StampRefusedError(nowMs, partition);
  try {
    return await write(withOrigin(rpc, { id, sequence, stamp, released }, resent, partition));
  } catch (error) {
    if (error instanceof StampRefusedError) noteOffer(partition, error);
    throw error;
  }
}
