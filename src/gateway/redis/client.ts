import type { ByteString } from "../../base/byte-string.js";
import { DeniedError, messageOf } from "../../base/errors.js";
import type { Argv } from "../../kv/redis/command.js";
import type { Reply } from "../../kv/redis/reply.js";
import type { Caller } from "../backend.js";
import { principalOfRole, type Principal } from "../principal.js";
import { createExecutor } from "./connection-executor.js";
import type { Executor, WatchedKey } from "./executor.js";
import type { RedisHost } from "./host.js";
import type { HandlerCall } from "./outcome.js";
import type { SubscriptionKind } from "./pubsub/subscriber.js";
import type { Protocol } from "./resp/encoder.js";
import type { DropReason } from "./stats.js";

/** A command of an open `MULTI` block, with what `EXEC` needs to run it. */
interface QueuedCommand {
  argv: Argv;
  found: { kind: "data" | "refused" } | ({ kind: "server" } & HandlerCall<Client>);
}

/** What commands may do with a client's connection. */
export interface ClientLink {
  /** The client's end and the node's, each as `HOST:PORT`. */
  readonly addresses: [remote: string, local: string];
  readonly unreadBytes: number;
  readonly unsentBytes: number;
  /** Sends a published message, or disconnects a subscriber that is too far behind. */
  push(frame: ByteString): void;
  /** Closes once the present command has its reply. */
  quit(): void;
  /** Closes at once. */
  drop(reason?: DropReason): void;
}

/** The state that commands keep for one connection. */
export class Client {
  readonly id: number;
  readonly host: RedisHost<Client>;
  readonly link: ClientLink;
  readonly connectedAtMs = performance.now();
  activeAtMs = this.connectedAtMs;
  lastCommand = "NULL";
  protocol: Protocol = 2;
  labels = { name: "", "lib-name": "", "lib-ver": "" };
  /** What `CLIENT REPLY` has asked for. */
  replies: "on" | "off" | "skip" = "on";
  /** The open `MULTI` block. It is refused as a whole if one of its commands was. */
  block: { commands: QueuedCommand[]; bytes: number; isRefused: boolean } | undefined;
  watched = new Map<ByteString, WatchedKey>();
  watchedBytes = 0;
  readonly subscriptions: Record<SubscriptionKind, Set<ByteString>> = {
    channel: new Set(),
    pattern: new Set(),
    shard: new Set(),
  };
  /** Set during a blocking command. It ends the wait with that reply. */
  unblock: ((reply: Reply) => void) | undefined;
  /** Whether the client has closed its side, so that a reply may reach no one. */
  isGone = false;
  /** Why it has to authenticate again, if it has to. */
  loginProblem: string | undefined;
  #login: { caller: Caller; executor: Executor } | undefined;

  constructor(id: number, host: RedisHost<Client>, link: ClientLink) {
    this.id = id;
    this.host = host;
    this.link = link;
    if (host.isOpen) this.logIn(principalOfRole.operator);
  }

  get principal(): Principal | undefined {
    return this.#login?.caller.principal;
  }

  /** The name that `ACL WHOAMI` gives. */
  get user(): string {
    const user = this.principal?.user ?? "";
    return user === "" ? "default" : user;
  }

  get executor(): Executor {
    if (!this.#login) throw new DeniedError(this.loginProblem ?? "the connection has not authenticated");
    return this.#login.executor;
  }

  get subscriptionCount(): number {
    const { channel, pattern, shard } = this.subscriptions;
    return channel.size + pattern.size + shard.size;
  }

  /** Runs one command on keys. */
  call(argv: Argv): Promise<Reply> {
    return new Promise((resolve) => this.executor.run(argv, resolve));
  }

  logIn(principal: Principal): void {
    if (this.#login?.caller.renew(principal)) return;
    this.#logOut();
    const caller = this.host.backend.as(principal);
    const login = (this.#login = {
      caller,
      executor: createExecutor(() => caller.session(), this.host.sharedRequests),
    });
    this.loginProblem = undefined;
    if (!principal.token) return;
    caller.ended.addEventListener("abort", () => {
      if (this.#login !== login) return;
      this.loginProblem = messageOf(caller.ended.reason);
      // A client that only listens would never learn of it otherwise.
      if (this.unblock ?? this.subscriptionCount > 0) this.link.drop("token_ended");
    });
  }

  unwatch(): void {
    this.watched.clear();
    this.watchedBytes = 0;
  }

  /** Returns to the state of a new connection. */
  reset(): void {
    this.close();
    [this.protocol, this.replies, this.labels.name, this.loginProblem] = [2, "on", "", undefined];
    if (this.host.isOpen) this.logIn(principalOfRole.operator);
  }

  close(): void {
    this.block = undefined;
    this.unwatch();
    this.host.channels.removeClient(this);
    this.#logOut();
  }

  #logOut(): void {
    this.#login?.executor.close();
    this.#login?.caller.close();
    this.#login = undefined;
  }
}
