import { fromByteString, type ByteString } from "../../base/byte-string.js";
import { ClosedError, DPaxosError } from "../../base/errors.js";
import { launch, wait, type Interrupt, type Task } from "../../base/task.js";
import { quote } from "../../base/text.js";
import { covers, type FeedDefinition } from "../../cluster/feeds.js";
import type { Directories } from "../../directory/directories.js";
import type { LookupResult } from "../../directory/directory-client.js";
import type { AdvanceFeed } from "../../kv/feeds/position.js";
import type { Head } from "../../kv/head.js";
import type { Descriptor } from "../../model/descriptor.js";
import type { FeedTable, SaveOccasion } from "../../partition/ports.js";
import { rightsIn } from "../../security/rights-table.js";
import { unavailable, type Call, type CallOf } from "../../wire/call.js";
import type { AnswerOf } from "../../wire/requests.js";
import { AttachmentSweep, type SweepPorts } from "./attachment-sweep.js";
import { FeedServer, type FeedPorts } from "./feed-server.js";
import { KeptChanges } from "./kept-changes.js";

interface FeedsOptions extends Omit<FeedPorts, "run" | "kept">, SweepPorts {
  directory: Pick<Directories, "read">;
  /** Is told of a partition whose values have been removed from the node's rows. */
  noteRemoved: (name: ByteString) => void;
}

/** A node's part in change feeds (rule 21). It has a `FeedServer` for each feed in the membership. */
export class Feeds implements FeedTable {
  readonly #options: FeedsOptions;
  readonly #ports: FeedPorts;
  readonly #sweep: AttachmentSweep;
  readonly #servers = new Map<number, FeedServer>();
  readonly #tasks = new Set<Interrupt>();

  constructor(options: FeedsOptions) {
    const kept = new KeptChanges(options.store, options.noteRemoved);
    this.#options = options;
    this.#ports = { ...options, kept, run: (task) => this.#run(task, () => undefined) };
    this.#sweep = new AttachmentSweep(options);
    this.handleMembershipChange();
  }

  /** Each feed with its backlog at this node. */
  get report(): AnswerOf<"feeds">["feeds"] {
    const nowMs = this.#options.clock.monotonicMs();
    return [...this.#servers.values()].map(({ definition, progress }) => ({ ...definition, ...progress.lag(nowMs) }));
  }

  handleMembershipChange(): void {
    const { feeds = [] } = this.#options.cluster.membership;
    for (const [id, server] of this.#servers) {
      if (feeds.some((feed) => feed.id === id)) continue;
      this.#servers.delete(id);
      server.close(wasDeleted);
    }
    for (const feed of feeds)
      if (!this.#servers.has(feed.id)) this.#servers.set(feed.id, new FeedServer(feed, this.#ports));
    this.#ports.kept.removeWhere(({ feed }) => !this.#servers.has(feed));
  }

  handleTake(call: CallOf<"takeFeed">): void {
    const { cluster } = this.#options;
    const server = this.#servers.get(call.request.feed);
    if (server && this.#allows(call, server.definition)) server.submit(call);
    else if (server) call.answer({ type: "refused", code: "DENIED", message: denialOf(server.definition) });
    else if (call.request.feed <= cluster.membership.version) call.answer(wasDeleted);
    else call.answer(unavailable(`${cluster.name} has not heard of the feed`));
  }

  /** The answer waits until the membership is synced, as `createFeed` relies on the node not forgetting it. */
  handleList(call: CallOf<"listFeeds">): void {
    const { cluster, store } = this.#options;
    const feeds = this.report.filter((feed) => this.#allows(call, feed));
    const { version } = cluster.membership;
    store.afterSync(store.position, () => call.answer({ type: "feeds", version, feeds }));
  }

  noteBacklog(id: number, { feeds, revision }: Head): void {
    if (feeds) for (const cursor of feeds) this.#servers.get(cursor.feed)?.noteBacklog(id, cursor, revision);
  }

  takeAdvances(id: number, { feeds }: Head, occasion: SaveOccasion): AdvanceFeed[] | undefined {
    if (!feeds) return undefined;
    let advances: AdvanceFeed[] | undefined;
    for (const cursor of feeds) {
      const position = this.#servers.get(cursor.feed)?.saver.take(id, cursor, occasion, this.#options.clock);
      if (position) (advances ??= []).push({ type: "advanceFeed", feed: cursor.feed, position });
    }
    return advances;
  }

  announceDeletion(birth: Descriptor, revision: number, done: (succeeded: boolean) => void): void {
    const servers = [...this.#servers.values()].filter(({ definition }) => covers(definition, birth.name));
    if (servers.length === 0) done(true);
    else this.#run(this.#announce(servers, birth, revision), done);
  }

  /** Removes what is kept of the deleted partitions of that name, for an erasure. Their consumers get a gap. */
  erase(name: ByteString): void {
    this.#ports.kept.removeWhere((kept) => kept.name === name);
  }

  tick(): void {
    this.#sweep.tick();
    for (const server of this.#servers.values()) server.tick();
  }

  /** Proposes the consumers' acknowledgements, before the node hands its partitions off. */
  prepareToStop(): void {
    for (const { saver } of this.#servers.values()) saver.saveAll();
  }

  close(): void {
    this.#sweep.close();
    for (const server of this.#servers.values()) server.close(unavailable(`${this.#options.cluster.name} is stopping`));
    for (const interrupt of this.#tasks) interrupt(new ClosedError("the node is stopping"));
  }

  #allows({ client }: Call, { prefix }: FeedDefinition): boolean {
    const tenant = rightsIn(this.#options.cluster.membership).tenantOf(client);
    return !tenant?.hasGrants || tenant.allowsPrefix("read", prefix);
  }

  *#announce(servers: FeedServer[], birth: Descriptor, revision: number): Task<void> {
    const { listing } = yield* wait<Exclude<LookupResult, DPaxosError>>((done) => {
      this.#options.directory.read(birth.name, done);
      return undefined;
    });
    // Once the tombstone is there, so were the notices. They may be delivered by now, and must not come back.
    if (listing?.type !== "live" || listing.birth.id !== birth.id) return;
    for (const { deletions } of servers) yield* deletions.announce(birth, revision);
  }

  #run(task: Task<unknown>, done: (succeeded: boolean) => void): void {
    const running: { interrupt?: Interrupt; hasEnded?: true } = {};
    const end = (succeeded: boolean): void => {
      running.hasEnded = true;
      if (running.interrupt) this.#tasks.delete(running.interrupt);
      done(succeeded);
    };
    const fail = (error: unknown): void => {
      if (!(error instanceof DPaxosError)) throw error;
      end(false);
    };
    running.interrupt = launch(task, () => end(true), fail);
    if (!running.hasEnded) this.#tasks.add(running.interrupt);
  }
}

const wasDeleted = { type: "refused", code: "INVALID_ARGUMENT", message: "the feed has been deleted" } as const;

function denialOf({ prefix }: FeedDefinition): string {
  const partitions = `every partition that starts with ${quote(fromByteString(prefix))}`;
  return `the feed needs the right to read ${partitions}; an operator can give it with "dpaxos user grant"`;
}
