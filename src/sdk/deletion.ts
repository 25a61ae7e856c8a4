/** Deletes a partition, and erases it from the nodes' files. */
import type { ByteString } from "../base/byte-string.js";
import { DPaxosError, InvalidArgumentError } from "../base/errors.js";
import { quote } from "../base/text.js";
import { callDestroy } from "../rpc/data-calls.js";
import { eraseRemains } from "../rpc/erasure.js";
import { describe } from "./admin-calls.js";
import { checkObject } from "./arguments.js";
import { requireVersion2 } from "./cluster-version.js";
import type { Session } from "./session.js";
import type { CallOptions, DestroyOptions, DestroyResult } from "./types.js";

/** How long a deletion without an erasure waits for the directory to stop listing the partition. */
const directoryUpdateMsMax = 2000;
/** How long an erasure may take unless the call says otherwise. A large node needs minutes to rewrite its files. */
const erasureTimeoutMs = 15 * 60_000;

function callToDestroy(session: Session, name: ByteString, options: CallOptions): Promise<{ deleted: boolean }> {
  return session.run(options, (timeoutMs, done) => callDestroy(session.connection.rpc, name, { timeoutMs }, done));
}

async function destroyOnly(session: Session, name: ByteString, options: CallOptions): Promise<DestroyResult> {
  const left = session.shareDeadline(options);
  const result = await callToDestroy(session, name, options);
  if (!result.deleted) return result;
  // The partition is deleted already. This call only waits for the directory to record that, so it may fail.
  await describe(session, name, { ...options, timeoutMs: Math.min(left().timeoutMs, directoryUpdateMsMax) }).catch(
    (error: unknown) => {
      if (!(error instanceof DPaxosError)) throw error;
    },
  );
  return result;
}

/** Erases what is left of the name's deleted partitions and dropped copies. Resolves with the nodes that were down. */
export async function erase(session: Session, name: ByteString, options: CallOptions): Promise<string[]> {
  const { rpc } = session.connection;
  await session.perform(requireVersion2(rpc, "an erasure", session.timeoutOf(options)), options.signal);
  return session.perform(eraseRemains(rpc, name, options.timeoutMs ?? erasureTimeoutMs), options.signal);
}

/** "erase" with one letter added, lost or changed, with two swapped, or with another ending. */
const eraseWithOneSlip = /^(.?e?rase|e.?r?ase|er.?a?se|era.?s?e|eras.*|rease|earse|ersae|eraes)$/i;
/** A name of several words, of which one starts with "eras". */
const eraseAsWord = /[^a-zA-Z](eras|ERAS)|Eras/;

/** Unknown options are ignored, as they always were. But a misspelled `erase` must not pass for a deletion that has erased. */
function checkDestroyOptions(options: DestroyOptions): DestroyOptions {
  for (const [field, value] of Object.entries<unknown>({ ...checkObject("the options", options) })) {
    if (field !== "erase" && value !== undefined && (eraseWithOneSlip.test(field) || eraseAsWord.test(field)))
      throw new InvalidArgumentError(`the options have no ${quote(field)}; for an erasure, write erase: true`);
  }
  return options;
}

export async function destroy(session: Session, name: ByteString, options: DestroyOptions): Promise<DestroyResult> {
  const { erase: erases = false } = checkDestroyOptions(options);
  if (typeof erases !== "boolean") throw new InvalidArgumentError("erase must be true or false");
  if (!erases) return destroyOnly(session, name, options);
  session.checkOpen(options);
  const left = session.shareDeadline(options);
  await session.perform(requireVersion2(session.connection.rpc, "an erasure", left().timeoutMs), options.signal);
  const { deleted } = await callToDestroy(session, name, left());
  // This returns only once the directory has the tombstone. Before that, the nodes would take the partition for one in use.
  if (deleted) await describe(session, name, left());
  return { deleted, pendingNodes: await erase(session, name, options.timeoutMs === undefined ? options : left()) };
}
