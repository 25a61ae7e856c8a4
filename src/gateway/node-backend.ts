import { Session } from "../sdk/session.js";
import { UnavailableError } from "../base/errors.js";
import type { Member } from "../node/member.js";
import type { Node } from "../node/node.js";
import type { Backend, Caller } from "./backend.js";
import { gatewayTimeoutMs, NodeCaller, type CallerHost } from "./node-caller.js";
import type { Principal } from "./principal.js";
import { TokenVerifier, type TokenState } from "./token-verifier.js";

/** How often the tokens of the open callers are checked. A call checks its own token anyway. */
const checkEveryMs = 250;
/** There may be thousands, so they are gone through only when one ends, the keys change, or this long has passed. */
const passEveryMs = 10_000;

/**
 * The backend of a node's own gateway: the node acts as a client of its cluster, for as long as it is a member that
 * serves. It has one link for each user, and the node that serves a request tells the user from the link's id.
 */
export class NodeBackend implements Backend, CallerHost {
  readonly #node: Node;
  readonly #verifier = new TokenVerifier(() => this.#tokenStateOf(this.#servingMember()));
  #member: Member | undefined;
  /** By user. Only an operator can make users, and only their tokens lead here. */
  readonly #sessions = new Map<string, Session>();
  readonly #callersWithTokens = new Set<NodeCaller>();
  #nextPass: { atMs: number; keys?: TokenState["keys"] } = { atMs: 0 };
  #timer: NodeJS.Timeout | undefined;

  constructor(node: Node) {
    this.#node = node;
  }

  get node(): string {
    return this.#member?.cluster.name ?? "";
  }

  get clusterVersion(): number {
    return this.#member?.cluster.clusterVersion ?? 1;
  }

  async verify(text: string): Promise<Principal> {
    const token = await this.#verifier.verify(text);
    const { cluster, rights } = this.#servingMember();
    // Here the user would still have every partition.
    if (token.hasGrants && !rights.tenantNamed(token.user)?.hasGrants)
      throw new UnavailableError(`${cluster.name} has not heard of the grants of user "${token.user}" yet`);
    return { role: "client", user: token.user, token };
  }

  as(principal: Principal): Caller {
    const caller = new NodeCaller(this, principal);
    if (!principal.token) return caller;
    this.#callersWithTokens.add(caller);
    this.#nextPass.atMs = Math.min(this.#nextPass.atMs, principal.token.endsAtMs);
    this.#timer ??= setInterval(() => this.#checkTokens(), checkEveryMs).unref();
    return caller;
  }

  noteRefusal(user: string | null, cause: string): void {
    this.#node.audit.refusal({ user, via: "gateway", cause });
  }

  sharedSession({ role, user }: Principal): Session {
    const member = this.#servingMember();
    if (this.#member !== member) this.#closeSessions();
    this.#member = member;
    let session = this.#sessions.get(user);
    if (!session) {
      const link = member.links.openForGateway(role === "operator" ? undefined : user);
      const line = { connected: true, close: (): Promise<void> => Promise.resolve().then(() => link.close()) };
      this.#sessions.set(user, (session = new Session(link, line, gatewayTimeoutMs)));
    }
    return session;
  }

  tokenState(): TokenState | undefined {
    const member = this.#node.member ?? this.#member;
    return member && this.#tokenStateOf(member);
  }

  noteRenewed(endsAtMs: number): void {
    this.#nextPass.atMs = Math.min(this.#nextPass.atMs, endsAtMs);
  }

  forget(caller: NodeCaller): void {
    this.#callersWithTokens.delete(caller);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#closeSessions();
  }

  #servingMember(): Member {
    const { member, problem } = this.#node;
    if (!member || problem !== null) throw new UnavailableError(problem ?? "this node is no member");
    // A write that was accepted now would be interrupted, and its outcome unknown.
    if (member.health.isStopping) throw new UnavailableError(`${member.cluster.name} is stopping; use another node`);
    return member;
  }

  #tokenStateOf({ cluster, wallMs }: Member): TokenState {
    return { clusterId: cluster.genesis.id, keys: cluster.membership.signingKeys ?? [], nowMs: wallMs };
  }

  #checkTokens(): void {
    const state = this.tokenState();
    if (state && (state.nowMs >= this.#nextPass.atMs || state.keys !== this.#nextPass.keys)) {
      let atMs = state.nowMs + passEveryMs;
      for (const caller of this.#callersWithTokens)
        if (!caller.checkToken(state)) atMs = Math.min(atMs, caller.principal.token?.endsAtMs ?? atMs);
      this.#nextPass = { atMs, keys: state.keys };
    }
    if (this.#callersWithTokens.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #closeSessions(): void {
    for (const session of this.#sessions.values()) void session.close();
    this.#sessions.clear();
  }
}
