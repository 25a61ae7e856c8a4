import { asError } from "../../base/errors.js";
import { wait, type Task } from "../../base/task.js";
import type { RpcClient } from "../../rpc/rpc-client.js";
import type { Session } from "../../sdk/session.js";
import type { ConnectionArguments } from "../input/options.js";
import { openSession } from "./connect.js";

/** A session for each zone in which a command creates partitions, since a partition is created in its client's zone. */
export class ZoneSessions {
  readonly #args: ConnectionArguments;
  readonly #own: Session;
  readonly #others = new Map<string, Promise<Session>>();

  constructor(args: ConnectionArguments, own: Session) {
    this.#args = args;
    this.#own = own;
  }

  /** Connects at the first use of a zone. Without a zone, it gives the command's own client. */
  readonly clientIn = (zone: string | undefined): Task<RpcClient> =>
    wait((done) => {
      const { connection } = this.#own;
      if (zone === undefined || zone === connection.zone) {
        done(connection.rpc);
        return undefined;
      }
      const opening = this.#others.get(zone) ?? openSession({ ...this.#args, zone, follow: false });
      this.#others.set(zone, opening);
      opening.then(
        (session) => done(session.connection.rpc),
        (error: unknown) => done(asError(error)),
      );
      return undefined;
    });

  async close(): Promise<void> {
    await Promise.allSettled([...this.#others.values()].map(async (opening) => (await opening).close()));
  }
}
