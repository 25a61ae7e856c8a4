import type { ByteString } from "../base/byte-string.js";
import { ClosedError } from "../base/errors.js";
import { forEachConcurrently, launch, sleep, wait, type Task } from "../base/task.js";
import { clockOffsetMsMax } from "../kv/transaction.js";
import type { NodeId } from "../model/node-id.js";
import { heldRequestTimeoutMs } from "../rpc/router.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import { fenceLimits } from "../wire/backup-fence.js";
import type { AnswerOf, RequestOf } from "../wire/requests.js";

/** How long transactions are stopped at most, while the commits that are under way reach their participants. */
const closedMsMax = 3000;
/** A node that is silent for this long, beyond its round trip, is not waited for. */
const answerMs = 400;
const retryMs = 100;

type Fenced = AnswerOf<"fenced">;

/** A backup's side of its fence at every node (rule 20). `partition/two-phase/backup-fences.ts` is the nodes' side. */
export class BackupFence {
  readonly #rpc: RpcClient;
  readonly #nodes: NodeId[];
  readonly #request: RequestOf<"fence">;
  /** By node: the names that it is to hear of, once the request that is on its way has been answered. */
  readonly #untold = new Map<NodeId, ByteString[]>();

  constructor(rpc: RpcClient, nodes: NodeId[], prefix: ByteString) {
    this.#rpc = rpc;
    this.#nodes = nodes;
    const ticket = rpc.nextSequence();
    const progress = { openedAtMs: 0, copiedUpTo: "", copied: [] };
    this.#request = { type: "fence", ticket, prefix, stage: "closed", ...progress, polls: false };
  }

  /**
   * Stops commits, and waits until the last ones lie clearly in the past. Returns the cut: a time that every node's clock has
   * passed. Where no transaction has committed lately, this takes one round trip.
   */
  *close(): Task<number> {
    const { clock, transport, inflight } = this.#rpc;
    const deadlineMs = clock.monotonicMs() + closedMsMax;
    for (let nodes = this.#nodes.filter((node) => !inflight.isSuspected(node)); ;) {
      const answers = new Map<NodeId, Fenced>();
      yield* forEachConcurrently(nodes, nodes.length + 1, (node) => this.#closeAt(node, answers));
      nodes = nodes.filter((node) => answers.has(node));
      const times = [...answers.values()].map(({ timeMs }) => timeMs);
      const cutMs = Math.min(transport.timeMs(), ...times) - clockOffsetMsMax;
      const lastCommitMs = Math.max(0, ...[...answers.values()].map((answer) => answer.lastCommitMs));
      const waitMs = Math.min(lastCommitMs + retryMs - cutMs, deadlineMs - clock.monotonicMs());
      if (waitMs <= 0) {
        Object.assign(this.#request, { stage: "copying", openedAtMs: Math.max(0, ...times) });
        return cutMs;
      }
      yield* sleep(clock, Math.min(waitMs + 1, fenceLimits.leaseMs / 3));
    }
  }

  /**
   * Keeps the fence up until the returned function is called. `want` gets each partition that a transaction waits for, and a function to
   * call once that is copied.
   */
  keepUp(want: (name: ByteString, copied: () => void) => void): () => void {
    const polls = forEachConcurrently(this.#nodes, this.#nodes.length + 1, (node) => this.#poll(node, want));
    const ignore = (): void => undefined;
    const interrupt = launch(polls, ignore, ignore);
    return () => interrupt(new ClosedError("the backup has ended"));
  }

  /** Says that the backup has every name up to this one. */
  advance(name: ByteString): void {
    this.#request.copiedUpTo = name;
  }

  /** A node that does not hear of this drops the fence when its lease ends. */
  end(): void {
    this.#request.stage = "ended";
    const request = { ...this.#request };
    for (const node of this.#nodes) this.#rpc.ask(node, request, answerMs, () => undefined);
  }

  *#closeAt(node: NodeId, answers: Map<NodeId, Fenced>): Task<void> {
    const answer = yield* this.#ask(node, {}, answerMs + 2 * this.#rpc.transport.rttMs(node));
    if (answer) answers.set(node, answer);
  }

  *#poll(node: NodeId, want: (name: ByteString, copied: () => void) => void): Task<void> {
    for (;;) {
      const answer = yield* this.#ask(node, { polls: true }, heldRequestTimeoutMs);
      if (!answer) yield* sleep(this.#rpc.clock, retryMs);
      for (const name of answer?.wanted ?? []) want(name, () => this.#tell(node, name));
    }
  }

  /** If this is lost, the transaction's step is sent again, and the node then asks again. */
  #tell(node: NodeId, name: ByteString): void {
    if (this.#untold.get(node)?.push(name)) return;
    const untold = [name];
    const send = (): void => {
      const copied = untold.splice(0, fenceLimits.partitions);
      if (copied.length === 0 || this.#request.stage === "ended") this.#untold.delete(node);
      else this.#rpc.ask(node, { ...this.#request, copied }, heldRequestTimeoutMs, send);
    };
    this.#untold.set(node, untold);
    send();
  }

  #ask(node: NodeId, changes: Partial<RequestOf<"fence">>, timeoutMs: number): Task<Fenced | undefined> {
    return wait((done) => {
      const request = { ...this.#request, ...changes };
      this.#rpc.ask(node, request, timeoutMs, (answer) => done(answer?.type === "fenced" ? answer : undefined));
      return undefined;
    });
  }
}
