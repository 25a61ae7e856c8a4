import type { NodeId } from "../../model/node-id.js";
import type { PaxosHost } from "../ports.js";
import type { Log } from "../log.js";
import type { MessageOf } from "../messages.js";
import { SnapshotReader } from "./snapshot.js";

interface Run {
  serial: number;
  asker: NodeId;
  reader: SnapshotReader;
  result?: "whole" | "damaged";
}

/**
 * A copy's part in `partition verify`. It checks every row against its checksum, and reports the digest that the state
 * recorded for comparing copies.
 */
export class Scrubber {
  readonly #host: PaxosHost;
  readonly #log: Log;
  #run: Run | undefined;

  constructor(host: PaxosHost, log: Log) {
    this.#host = host;
    this.#log = log;
  }

  get isBusy(): boolean {
    return this.#run !== undefined && this.#run.result === undefined;
  }

  handleAudit(asker: NodeId, { serial, slot }: MessageOf<"audit">): void {
    if (!this.#runFor(asker, serial) && this.#log.machine && this.#log.applied >= slot) {
      this.#run?.reader.close();
      const reader = new SnapshotReader(this.#host, (rows) => this.#log.factory.scanSnapshot(rows));
      this.#run = { serial, asker, reader };
      reader.open(this.#log, (opened) => (opened ? this.#step(reader) : (this.#run = undefined)));
    } else {
      this.#report(asker, serial);
    }
  }

  /** Reports the damage. That result stands even if the copy is repaired before the asker hears it. */
  handleDamage(): void {
    const run = this.#run;
    if (!run || run.result) return;
    run.reader.close();
    run.result = "damaged";
    this.#report(run.asker, run.serial);
  }

  close(): void {
    this.#run?.reader.close();
    this.#run = undefined;
  }

  /** Serials are unique at one node only. */
  #runFor(asker: NodeId, serial: number): Run | undefined {
    return this.#run?.asker === asker && this.#run.serial === serial ? this.#run : undefined;
  }

  #step(reader: SnapshotReader): void {
    const run = this.#run;
    if (run?.reader !== reader || run.result) return;
    if (reader.next()?.more) {
      this.#host.after(0, () => this.#step(reader));
      return;
    }
    run.result = "whole";
    this.#report(run.asker, run.serial);
  }

  #report(to: NodeId, serial: number): void {
    const run = this.#runFor(to, serial);
    const state = run?.result ?? (this.#log.machine ? "working" : "damaged");
    const { slot, digest } = run?.reader.scan?.verifyPoint ?? { slot: 0, digest: 0 };
    this.#host.send(to, { type: "audited", serial, state, slot, digest });
  }
}
