import { Scrubber } from "./recovery/scrubber.js";
import type { NodeId } from "../model/node-id.js";
import { CatchUp, Source } from "./recovery/catch-up.js";
import type { PaxosHost, StateMachine, StateMachineFactory } from "./ports.js";
import { Elector } from "./elector.js";
import { Log } from "./log.js";
import type { Message, MessageOf } from "./messages.js";
import { Acceptor } from "./acceptor.js";

/** The roles that a node plays for a partition whoever leads it: elector, replica, and holder of a copy. */
export class PassiveRoles<Machine extends StateMachine> {
  readonly elector: Elector;
  readonly log: Log<Machine>;
  readonly replica: Acceptor;
  readonly fetcher: CatchUp;
  readonly source: Source;
  readonly #context: PaxosHost;
  readonly #audit: Scrubber;

  constructor(context: PaxosHost, factory: StateMachineFactory<Machine>) {
    this.#context = context;
    this.elector = new Elector(context);
    this.log = new Log(context, factory);
    this.replica = new Acceptor(context, this.log);
    this.fetcher = new CatchUp(context, this.log);
    this.source = new Source(context, this.log);
    this.#audit = new Scrubber(context, this.log);
  }

  /** Whether it holds something that exists in memory only. */
  get isBusy(): boolean {
    return this.fetcher.isBusy || this.#audit.busy || this.replica.isVoting;
  }

  handle(from: NodeId, message: Message): void {
    switch (message.type) {
      case "poll":
        return this.elector.handlePoll(from, message);
      case "prepare":
        return this.replica.handlePrepare(from, message);
      case "accept":
        if (!this.replica.handleAccept(from, message)) return;
        if (this.log.applied < message.chosen || !this.log.machine) this.fetcher.start(from);
        return;
      case "teach":
        return this.#handleTeach(from, message);
      case "drop":
        if (this.replica.handleDrop(from, message)) this.close();
        return;
      case "fetch":
        return this.source.handleFetch(from, message);
      case "slots":
        return this.#handleSlots(from, message);
      case "rows":
        return this.fetcher.handleRows(message);
      case "refer":
        return this.fetcher.handleRefer(message);
      case "copying":
        return this.source.handleCopying(from);
      case "audit":
        return this.#audit.handleAudit(from, message);
      default:
    }
  }

  tick(): void {
    this.fetcher.tick();
    this.source.tick();
  }

  /** A row failed its checksum. From here on nothing of this copy is served, and it waits for a snapshot. */
  handleDamage(): void {
    this.log.markDamaged();
    this.#audit.handleDamage();
    this.fetcher.cancel();
    this.source.close();
  }

  /** Ends the copies and the audit that are under way. */
  close(): void {
    this.fetcher.cancel();
    this.source.close();
    this.#audit.close();
  }

  #handleTeach(leader: NodeId, { version, first, values }: MessageOf<"teach">): void {
    const { droppedVersion } = this.replica;
    if (version <= droppedVersion) {
      // A leader that wants the copy back must first say so under later settings.
      this.#context.sendSynced(leader, { type: "dropped", version: droppedVersion });
      return;
    }
    const { log } = this;
    log.learn(first, values);
    const behind = !log.machine || log.applied < first - 1 + values.length;
    if (behind) this.fetcher.start(leader);
    this.#context.sendSynced(leader, { type: "taught", applied: log.applied, behind });
  }

  /** A leader asks a copy that lags ever less often, so one that has caught up says so. */
  #handleSlots(source: NodeId, slots: MessageOf<"slots">): void {
    if (!this.fetcher.handleSlots(slots)) return;
    this.#context.sendSynced(source, { type: "taught", applied: this.log.applied, behind: false });
  }
}
