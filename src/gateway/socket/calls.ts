/** Runs the calls that come through a WebSocket, and gives their results as JSON. */
import { InvalidArgumentError } from "../../base/errors.js";
import { callTxn, type DataRpc } from "../../rpc/data-calls.js";
import { StampRefusedError, withOrigin } from "../../rpc/relayed-writes.js";
import { checkName, checkTxn } from "../../sdk/arguments.js";
import { requireVersion2 } from "../../sdk/cluster-version.js";
import { Partition } from "../../sdk/partition.js";
import type { Session } from "../../sdk/session.js";
import type { TxnResult } from "../../sdk/types.js";
import { resultJson } from "../json-results.js";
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
  const { timeoutMs, follow } = message;
  switch (message.type) {
    case "txn": {
      const { ok, revision, results } = await runTxn(session, message, origin);
      return { ok, revision, results: results.map(resultJson) };
    }
    case "list": {
      const { partition, prefix, start, end, after, reverse, limit, consistency } = message;
      return readKeyPage(session, partition, {
        prefix,
        start,
        end,
        after,
        reverse,
        limit,
        consistency,
        timeoutMs,
        follow,
      });
    }
    case "describe":
      return (await new Partition(session, message.partition).describe({ timeoutMs })) ?? null;
  }
}

async function runTxn(session: Session, message: MessageOf<"txn">, origin: string | undefined): Promise<TxnResult> {
  const { partition, checks, ops, once, follow, consistency, timeoutMs } = message;
  const [name, transaction] = [checkName(partition), checkTxn({ checks, ops })];
  const { rpc } = session.connection;
  let through: DataRpc = rpc;
  if (once) {
    if (origin === undefined) throw new InvalidArgumentError('"once" needs a "client" in the hello');
    await session.perform(requireVersion2(rpc, "a write from dpaxos/web", timeoutMs));
    const { sequence, stamp, released, resent } = once;
    const nowMs = rpc.transport.timeMs();
    if (stamp > Math.max(nowMs + stampLeadMsMax, offeredStamps.get(partition) ?? 0))
      throw new StampRefusedError(nowMs, partition);
    through = withOrigin(rpc, { id: origin, sequence, stamp, released }, resent, partition);
  }
  const options = { timeoutMs, follow, stale: consistency === "stale" };
  return session.run<TxnResult>({ timeoutMs }, (_, done) =>
    callTxn(through, name, transaction, options, (result) => {
      if (result instanceof StampRefusedError) noteOffer(partition, result);
      done(result);
    }),
  );
}
