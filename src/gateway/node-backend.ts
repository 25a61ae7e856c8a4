import { Session } from "../sdk/session.js";
import { UnavailableError } from "../base/errors.js";
import type { Member } from "../node/member.js";
import type { Node } from "../node/node.js";
import type { Backend } from "./backend.js";

/**
 * The backend of a node's own gateway: the node acts as a client of its cluster, for as long as it is a member that
 * serves.
 */
export class NodeBackend implements Backend {
  readonly #node: Node;
  #current: { member: Member; session: Session } | undefined;

  constructor(node: Node) {
    this.#node = node;
  }

  get node(): string {
    return this.#current?.member.cluster.name ?? "";
  }

  session(): Session {
    const { member, problem } = this.#node;
    if (!member || problem !== null) throw new UnavailableError(problem ?? "this node is no member");
    // A write that was accepted now would be interrupted, and its outcome unknown.
    if (member.health.isStopping) throw new UnavailableError(`${member.cluster.name} is stopping; use another node`);
    if (this.#current?.member !== member) {
      this.close();
      const link = member.links.open("gateway");
      const line = { connected: true, close: (): Promise<void> => Promise.resolve().then(() => link.close()) };
      this.#current = { member, session: new Session(link, line, 10_000) };
    }
    return this.#current.session;
  }

  close(): void {
    void this.#current?.session.close();
  }
}
