import type { NodeId } from "../../model/node-id.js";
import type { IdleMove } from "../../partition/batched-moves/plan.js";
import type { NodePorts } from "../../partition/ports.js";
import { higherOf, noBallot, type Ballot } from "../../paxos/ballot.js";
import { includes, nodesOf } from "../../paxos/quorums.js";
import type { ItemOf } from "../../wire/envelopes.js";
import type { MoveEntry, MoveStep } from "../../wire/move-steps.js";

const nextSteps = { prepare: "accept", accept: "collect", collect: "install", install: "announce" } as const;

interface MoveBatchOptions<Move> {
  ports: Pick<NodePorts, "cluster" | "boot" | "counters" | "peers" | "clock" | "tuning">;
  /** Whether this node has heard nothing else of the partition since it planned the move. */
  isUndisturbed(move: Move): boolean;
  /** Gets each move that cannot go on. */
  failed(move: Move): void;
  /** Is called once, with the moves that are complete. */
  ended(moves: Move[]): void;
}

function highestPromiseIn({ copy: { context, paxos } }: IdleMove): Ballot {
  const { acceptor, elector } = paxos;
  const succession = elector.state?.succession.promise ?? noBallot;
  return [acceptor.promise, elector.promise, succession, context.view.office.ballot].reduce(higherOf);
}

/**
 * Takes some partitions through the steps of a batched move (rule 29) together, with one message to each node for a step. A
 * partition goes on only if every node that was asked has taken its step, and the plan has picked those so that they include
 * each quorum that is needed.
 */
export class MoveBatch<Move extends IdleMove> {
  readonly ballot: Ballot;
  readonly #options: MoveBatchOptions<Move>;
  #moves: Move[];
  #step: MoveStep = "prepare";
  #sentAtMs = 0;
  #hasRepeated = false;
  /** The nodes that have yet to answer, each with the moves that it was asked about. */
  readonly #awaited = new Map<NodeId, Move[]>();
  readonly #boots = new Map<NodeId, number>();
  readonly #refused = new Set<Move>();

  constructor(options: MoveBatchOptions<Move>, moves: Move[]) {
    this.#options = options;
    this.#moves = moves;
    this.ballot = options.ports.counters.ballotAbove(moves.map(highestPromiseIn).reduce(higherOf));
  }

  start(): void {
    this.#begin("prepare");
  }

  handleTaken(from: NodeId, { boot, step, ids }: ItemOf<"moveStepTaken">): void {
    this.#boots.set(from, boot);
    if (step === this.#step) this.#noteAnswer(from, new Set(ids));
  }

  /**
   * Gives up on the nodes that are down or silent. Before that it asks once more, as a node that has just joined may have missed
   * the step. Nothing crosses to another zone twice (rule 23).
   */
  tick(): void {
    const { cluster, clock, tuning } = this.#options.ports;
    const waitedMs = clock.monotonicMs() - this.#sentAtMs;
    const repeats = !this.#hasRepeated && waitedMs > tuning.giveUpMs / 3;
    this.#hasRepeated ||= repeats;
    for (const [node, moves] of [...this.#awaited]) {
      if (waitedMs > tuning.giveUpMs || !cluster.isUp(node)) this.#noteAnswer(node, new Set());
      else if (repeats && cluster.topology.zoneOf(node) === cluster.zone)
        this.#send(
          node,
          moves.filter((move) => this.#mayGoOn(move)),
        );
    }
  }

  #noteAnswer(from: NodeId, taken: Set<number>): void {
    const asked = this.#awaited.get(from);
    if (!asked) return;
    this.#awaited.delete(from);
    for (const move of asked) if (!taken.has(move.copy.context.descriptor.id)) this.#refused.add(move);
    if (this.#awaited.size > 0) return;
    const moves = this.#moves;
    this.#moves = [];
    for (const move of moves) {
      if (this.#mayGoOn(move)) this.#noteTaken(move);
      else this.#options.failed(move);
    }
    if (this.#step === "announce") this.#options.ended(this.#moves);
    else this.#begin(nextSteps[this.#step]);
  }

  /** The answers carry the latest membership, in which one of the chosen nodes may be leaving (rule 16). */
  #mayGoOn(move: Move): boolean {
    const { topology } = this.#options.ports.cluster;
    const { to, electorate, successor } = move.route;
    const needsBarredNode = topology.barred.some(
      (node) => includes(to, node) || includes(successor ?? electorate, node),
    );
    return !this.#refused.has(move) && !needsBarredNode && this.#options.isUndisturbed(move);
  }

  #noteTaken(move: Move): void {
    const { context } = move.copy;
    const { successor } = move.route;
    this.#moves.push(move);
    if (this.#step === "accept" && move.value) {
      move.chosen++;
      context.count("slot_chosen");
    } else if (this.#step === "collect") context.count("floor_raised");
    else if (this.#step === "install" && successor) {
      context.updateView({ electorate: successor });
      context.count("electorate_moved");
    }
  }

  #begin(step: MoveStep): void {
    this.#step = step;
    this.#sentAtMs = this.#options.ports.clock.monotonicMs();
    this.#hasRepeated = false;
    if (this.#moves.length === 0) return this.#options.ended([]);
    for (const move of this.#moves)
      for (const node of this.#receiversOf(move))
        if (!this.#awaited.get(node)?.push(move)) this.#awaited.set(node, [move]);
    for (const [node, moves] of this.#awaited) this.#send(node, moves);
  }

  #send(node: NodeId, moves: Move[]): void {
    const { boot, peers } = this.#options.ports;
    const routes = [...new Set(moves.map(({ route }) => route))];
    const entries = moves.map((move) => this.#entryFor(node, move, routes.indexOf(move.route)));
    peers.send(node, { kind: "moveStep", ballot: this.ballot, boot, step: this.#step, routes, entries });
  }

  #receiversOf({ voters, takers, leaving, route }: IdleMove): Iterable<NodeId> {
    const { isUp } = this.#options.ports.cluster;
    if (this.#step !== "announce") return this.#step === "prepare" ? voters : takers;
    return new Set([...takers, ...[...leaving, ...nodesOf(route.electorate)].filter((node) => isUp(node))]);
  }

  #entryFor(node: NodeId, move: IdleMove, route: number): MoveEntry {
    const { descriptor, storage } = move.copy.context;
    const entry: MoveEntry = { id: descriptor.id, route, chosen: move.chosen };
    const wasReplica = includes(move.route.from, node);
    if (!wasReplica) entry.about = storage.infoBytes;
    if (this.#step === "accept" && includes(move.route.to, node)) {
      entry.value = move.value;
      if (!wasReplica) entry.rows = move.rows;
    } else if (this.#step === "announce") {
      entry.leader = [move.leader, this.#boots.get(move.leader) ?? 0];
      if (!move.leaving.includes(node)) return entry;
      entry.drop = move.version;
      move.toldToDrop.push(node);
    }
    return entry;
  }
}
