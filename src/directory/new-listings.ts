import type { ByteString } from "../base/byte-string.js";
import type { Clock } from "../base/environment.js";
import type { DPaxosError } from "../base/errors.js";
import type { Transaction } from "../kv/commands.js";
import type { CallBody } from "../rpc/pending-call.js";
import type { AnswerOf } from "../wire/requests.js";

const batchMax = 128;
const batchBytesMax = 64 * 1024;

type Fail = (error: DPaxosError) => void;
type Then = (outcome: AnswerOf<"txn">) => void;
type Checks = Transaction["checks"];

interface Batch {
  checks: Checks;
  bytes: number;
  puts: { key: ByteString; value: Uint8Array; fail: Fail; then: Then }[];
}

function areSame(a: Checks, b: Checks): boolean {
  const revisionOf = (check: Checks[number] | undefined): number => (check && !check.test ? check.revision : NaN);
  return (
    a.length === b.length &&
    a.every((check, index) => check.key === b[index]?.key && revisionOf(check) === revisionOf(b[index]))
  );
}

/**
 * Sends the listings that a node creates in one turn as one write, from cluster version 2 on. The directory gives each of them a
 * revision of its own (`kv/state-machine.ts`), so each caller gets the outcome that its put-if-absent would have had alone.
 */
export class NewListings {
  readonly #call: (work: CallBody, fail: Fail, then: Then) => void;
  readonly #clock: Pick<Clock, "soon">;
  #open: Batch | undefined;

  constructor(call: (work: CallBody, fail: Fail, then: Then) => void, clock: Pick<Clock, "soon">) {
    this.#call = call;
    this.#clock = clock;
  }

  putIfAbsent(key: ByteString, value: Uint8Array, checks: Checks, fail: Fail, then: Then): void {
    if (this.#open && !areSame(this.#open.checks, checks)) this.#send();
    if (!this.#open) this.#clock.soon(() => this.#send());
    const batch = (this.#open ??= { checks, bytes: 0, puts: [] });
    batch.bytes += key.length + value.length;
    if (batch.puts.push({ key, value, fail, then }) >= batchMax || batch.bytes >= batchBytesMax) this.#send();
  }

  #send(): void {
    if (!this.#open) return;
    const { checks, puts } = this.#open;
    this.#open = undefined;
    const ops = puts.map(({ key, value }) => ({ op: "putIfAbsent" as const, key, value }));
    const failAll: Fail = (error) => {
      for (const { fail } of puts) fail(error);
    };
    this.#call({ type: "write", checks, ops }, failAll, ({ ok, revision: last, results }) => {
      const isWritten = results.map((result) => result.op === "putIfAbsent" && !result.winner);
      let revision = last - isWritten.filter(Boolean).length;
      for (const [index, { then }] of puts.entries()) {
        if (isWritten[index]) revision++;
        then({ type: "txn", ok, revision, results: results.slice(index, index + 1) });
      }
    });
  }
}
