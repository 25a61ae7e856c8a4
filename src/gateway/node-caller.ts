import { DeniedError, type DPaxosError } from "../base/errors.js";
import { directoryName } from "../cluster/genesis.js";
import type { ClusterConnection } from "../rpc/rpc-client.js";
import { Session } from "../sdk/session.js";
import { endOfToken } from "../security/signed-tokens.js";
import { requestTable, type RequestType } from "../wire/request-table.js";
import type { Caller } from "./backend.js";
import { CheckedRpc, type CallChecks } from "./checked-rpc.js";
import type { Principal } from "./principal.js";
import { scopeProblem } from "./token-scope.js";
import type { TokenState } from "./token-verifier.js";

export const gatewayTimeoutMs = 10_000;

/** What a caller needs of its node. */
export interface CallerHost {
  readonly node: string;
  readonly clusterVersion: number;
  /** The session that all callers of that user share. Throws `UnavailableError` while the node cannot serve. */
  sharedSession(principal: Principal): Session;
  /** Undefined while the node is no member. */
  tokenState(): TokenState | undefined;
  noteRefusal(user: string, cause: string): void;
  noteRenewed(endsAtMs: number): void;
  forget(caller: NodeCaller): void;
}

/**
 * One caller of a node's gateway. The node that serves a call enforces the user's grants and limits, as it does over NATS.
 * This adds what only the gateway knows: the scope of the caller's token, and its end.
 */
export class NodeCaller implements Caller {
  principal: Principal;
  readonly #host: CallerHost;
  #ending: AbortController | undefined;
  #end: DPaxosError | undefined;
  #own: { shared: Session; session: Session; stopListening: () => void } | undefined;

  constructor(host: CallerHost, principal: Principal) {
    this.#host = host;
    this.principal = principal;
  }

  get node(): string {
    return this.#host.node;
  }

  get ended(): AbortSignal {
    this.#ending ??= new AbortController();
    if (this.#end) this.#ending.abort(this.#end);
    return this.#ending.signal;
  }

  session(): Session {
    if (this.#end) throw this.#end;
    const shared = this.#host.sharedSession(this.principal);
    const { role, token } = this.principal;
    if (role === "operator" || (!token && this.#host.clusterVersion >= 2)) return shared;
    if (this.#own?.shared !== shared) this.#own = this.#openSession(shared);
    return this.#own.session;
  }

  renew(principal: Principal): boolean {
    const rightsOf = ({ role, user, token }: Principal): string => JSON.stringify([role, user, !token, token?.scope]);
    if (this.#end || rightsOf(principal) !== rightsOf(this.principal)) return false;
    this.principal = principal;
    if (principal.token) this.#host.noteRenewed(principal.token.endsAtMs);
    return true;
  }

  /** Ends the caller's reads and watches if its token is no longer valid, and returns why. */
  checkToken(state = this.#host.tokenState()): DPaxosError | undefined {
    const { token } = this.principal;
    if (this.#end || !token || !state) return this.#end;
    const end = (this.#end = endOfToken(token, state.keys, state.nowMs));
    if (!end) return undefined;
    // This can be reached from inside a call, whose task must not be interrupted while it runs.
    queueMicrotask(() => {
      this.#closeSession(end);
      this.#ending?.abort(end);
    });
    this.#host.forget(this);
    return end;
  }

  close(): void {
    this.#host.forget(this);
    this.#closeSession();
  }

  #openSession(shared: Session): { shared: Session; session: Session; stopListening: () => void } {
    const link = shared.connection;
    const connection: ClusterConnection = {
      rpc: new CheckedRpc(link.rpc, this.#checks()),
      clusterName: link.clusterName,
      zone: link.zone,
      get topology() {
        return link.topology;
      },
    };
    const session = new Session(connection, { connected: true, close: () => Promise.resolve() }, gatewayTimeoutMs);
    return { shared, session, stopListening: shared.onClose(() => void session.close()) };
  }

  #closeSession(reason?: DPaxosError): void {
    this.#own?.stopListening();
    void this.#own?.session.close(reason);
  }

  #checks(): CallChecks {
    return {
      call: (name, body, options) => {
        const scope = this.principal.token?.scope;
        const cause = scope ? scopeProblem(scope, name, body, options) : this.#firstVersionProblem(body.type, name);
        return this.checkToken() ?? this.#deny(cause);
      },
      ask: ({ type }) => {
        const isBarred = this.principal.token?.scope !== undefined && requestTable[type].right !== "open";
        const cause = isBarred ? `a device's token does not allow "${type}"` : this.#firstVersionProblem(type);
        return this.checkToken() ?? this.#deny(cause);
      },
    };
  }

  /** A node of version 1 takes every request from a peer as an operator's. */
  #firstVersionProblem(type: RequestType, name?: string): string | undefined {
    const { right } = requestTable[type];
    const isPrivileged = right === "operator" || right === "delete" || name === directoryName;
    return isPrivileged && this.#host.clusterVersion < 2
      ? "only an operator may do this, and the token is a client's"
      : undefined;
  }

  #deny(cause: string | undefined): DeniedError | undefined {
    if (cause === undefined) return undefined;
    this.#host.noteRefusal(this.principal.user, cause);
    return new DeniedError(cause);
  }
}
