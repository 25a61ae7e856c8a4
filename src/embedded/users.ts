/** What `dpaxos user` does, for a cluster in this process. */
import { grantRights, limitUser, readUsers, revokeRights, rotateKeys, signUserToken } from "../admin/users.js";
import { InvalidArgumentError } from "../base/errors.js";
import { systemRandom } from "../base/system.js";
import type { Task } from "../base/task.js";
import { checkUserName } from "../cluster/user-changes.js";
import type { ClusterConnection } from "../rpc/rpc-client.js";
import { checkFields, checkInteger, checkText } from "../sdk/arguments.js";
import type { Session } from "../sdk/session.js";
import type { CallOptions } from "../sdk/types.js";
import type { ClusterUsers } from "./types.js";

const callFields = ["timeoutMs", "signal"];

/** `openSession` opens an operator's session. */
export function usersOf(openSession: () => Promise<Session>): ClusterUsers {
  async function run<T>(
    options: CallOptions,
    fields: string[],
    task: (connection: ClusterConnection, timeoutMs: number) => Task<T>,
  ): Promise<T> {
    checkFields("the options", options, [...fields, ...callFields]);
    const session = await openSession();
    try {
      return await session.perform(task(session.connection, session.timeoutOf(options)), options.signal);
    } finally {
      await session.close();
    }
  }
  return {
    list: (options = {}) => run(options, [], readUsers),
    async grant(user, rights, pattern, options = {}) {
      if (!Array.isArray(rights)) throw new InvalidArgumentError('the rights must be an array, such as ["read"]');
      const grant = { match: checkText("the pattern", pattern), rights };
      return (await run(options, [], (connection, ms) => grantRights(connection, user, grant, ms))).after;
    },
    async revoke(user, pattern, options = {}) {
      const match = checkText("the pattern", pattern);
      return (await run(options, [], (connection, ms) => revokeRights(connection, user, match, ms))).after;
    },
    async limit(user, options) {
      const fields = ["requestsPerSecond", "partitionBytes"];
      return (await run(options, fields, (connection, ms) => limitUser(connection, user, options, ms))).after;
    },
    async token(user, options) {
      const sign = (connection: ClusterConnection, ms: number): ReturnType<typeof signUserToken> =>
        signUserToken(connection, checkUserName(user), checkInteger("ttlMs", options.ttlMs, 1), ms);
      return (await run(options, ["ttlMs"], sign)).token;
    },
    async rotateKeys(options = {}) {
      await run(options, ["dropOld"], (connection, ms) =>
        rotateKeys(connection, options.dropOld === true, systemRandom, ms),
      );
    },
  };
}
