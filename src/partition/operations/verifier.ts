import type { Verification } from "../../wire/reports.js";
import type { Head } from "../../kv/head.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import { answerTimeoutMs } from "../../paxos/timeouts.js";
import type { Replication } from "../../paxos/replication.js";
import type { MessageOf } from "../../paxos/messages.js";
import type { Answer } from "../../wire/requests.js";
import { holdMsMax, type CallOf } from "../../wire/call.js";
import type { PaxosHost } from "../../paxos/ports.js";
import type { Writes } from "../data/writes.js";

const resultsMax = 8;

interface Run {
  ticket: string;
  serial: number;
  slot: number;
  sentAtMs: number;
  copies: Map<NodeId, { heardAtMs: number; report: MessageOf<"audited"> | undefined }>;
}

/**
 * Runs `partition verify` at the leader. It commits a `mark` command, then has each copy check its rows and report its
 * digest as of that slot, and compares the digests. `ticket` identifies a run across retries.
 */
export class Verifier {
  readonly #context: PaxosHost;
  readonly #replication: Replication;
  readonly #head: Head;
  readonly #writes: Pick<Writes, "propose">;
  readonly #results = new Map<string, Verification>();
  #calls: CallOf<"verify">[] = [];
  #run: Run | undefined;
  #finishedAtMs = -Infinity;

  constructor(context: PaxosHost, replication: Replication, head: Head, writes: Pick<Writes, "propose">) {
    this.#context = context;
    this.#replication = replication;
    this.#head = head;
    this.#writes = writes;
  }

  /** A result is kept for a while, as its client may be between two attempts. */
  get isIdle(): boolean {
    return (
      this.#calls.length === 0 && !this.#run && this.#context.now() - this.#finishedAtMs > this.#context.tuning.giveUpMs
    );
  }

  submit(call: CallOf<"verify">): void {
    this.#calls.push(call);
  }

  handleScrubReport(from: NodeId, report: MessageOf<"audited">): void {
    const copy = this.#run?.serial === report.serial ? this.#run.copies.get(from) : undefined;
    if (!copy) return;
    copy.heardAtMs = this.#context.now();
    // A later leader's mark has replaced this one, so the digests would not be of the same slot.
    if (report.state === "whole" && report.slot !== this.#run?.slot) this.#run = undefined;
    if (report.state !== "working") copy.report ??= report;
  }

  advance(): void {
    if (this.#run && this.#head.slot >= this.#run.slot) this.#advanceRun(this.#run);
    if (this.#calls.length === 0) return;
    this.#calls = this.#calls.filter((call) => {
      const verification = this.#results.get(call.request.ticket);
      if (verification) call.answer({ type: "verified", verification });
      else if (this.#context.now() - call.arrivedAtMs > holdMsMax) call.answer({ type: "pending" });
      else return true;
      return false;
    });
    const [next] = this.#calls;
    if (next && !this.#run) this.#begin(next.request.ticket);
  }

  release(answer: Answer): void {
    for (const call of this.#calls.splice(0)) call.answer(answer);
  }

  #begin(ticket: string): void {
    const heardAtMs = this.#context.now();
    const copies = new Map(this.#replication.copies.map(({ node }) => [node, { heardAtMs, report: undefined }]));
    const slot = this.#writes.propose([{ type: "mark" }]);
    this.#run = { ticket, serial: this.#context.nextSerial(), slot, sentAtMs: -Infinity, copies };
  }

  #advanceRun(run: Run): void {
    const context = this.#context;
    const now = context.now();
    const open = [...run.copies]
      .filter(
        ([node, { report, heardAtMs }]) => !report && context.isUp(node) && now - heardAtMs < context.tuning.giveUpMs,
      )
      .filter(([node]) => this.#replication.progressOf(node) !== undefined)
      .map(([node]) => node);
    if (open.length === 0) {
      this.#run = undefined;
      this.#finishedAtMs = now;
      this.#results.set(run.ticket, this.#resultOf(run));
      for (const old of [...this.#results.keys()].slice(0, -resultsMax)) this.#results.delete(old);
    } else if (now - run.sentAtMs >= answerTimeoutMs(context, open)) {
      // Followers learn that the mark is chosen from the next proposal, and there may be none.
      if (run.sentAtMs === -Infinity) this.#replication.resendView();
      run.sentAtMs = now;
      for (const node of open) context.send(node, { type: "audit", serial: run.serial, slot: run.slot });
    }
  }

  #resultOf({ slot, copies }: Run): Verification {
    const digests = [...copies.values()].flatMap(({ report }) => (report?.state === "whole" ? [report.digest] : []));
    const share = (digest: number): number => digests.filter((other) => other === digest).length;
    const [common] = digests.toSorted((a, b) => share(b) - share(a));
    const states = [...copies].map(([node, { report }]): Verification["copies"][number] => {
      if (report?.state !== "whole")
        return { node: nameOf(node), state: report ? "damaged" : "unreachable", digest: null };
      const digest = report.digest.toString(16).padStart(8, "0");
      return {
        node: nameOf(node),
        state: report.digest === common ? "equal" : "different",
        digest,
      };
    });
    return { ok: states.every(({ state }) => state === "equal"), slot, copies: states };
  }
}
