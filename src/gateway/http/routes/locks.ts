/** The SDK's locks. The node keeps nothing of a lock that it has given out: its holder renews it, through any node. */
import { z } from "zod";
import { randomToken } from "../../../base/environment.js";
import { ConflictError } from "../../../base/errors.js";
import { systemRandom } from "../../../base/system.js";
import { withFollow } from "../../../rpc/data-calls.js";
import { checkLabel, checkLeaseTtl, checkName } from "../../../sdk/arguments.js";
import { awaitAcquisition } from "../../../sdk/recipes/keep-alive.js";
import { releaseLease, renew } from "../../../sdk/recipes/lease.js";
import { acquireLock, lockKey } from "../../../sdk/recipes/lock-queue.js";
import { json } from "../reply.js";
import { defineRoute, followParameter, timeoutParameter } from "../route.js";

export const leaseTtlParameter = z.int().min(100).default(10_000).describe("How long it lasts unless it is renewed.");

const lockRoute = { method: "POST", role: "client", requestLabel: "write" } as const;
const call = { name: z.string().describe("The lock's name."), follow: followParameter, timeoutMs: timeoutParameter() };
const token = z.int().min(1).describe("The holder's fencing token.");

const takeLock = defineRoute(
  {
    ...lockRoute,
    id: "takeLock",
    path: "/v1/partitions/{partition}/lock",
    summary: "Wait in turn for a lock, and take it",
    query: z.object({ ...call, ttlMs: leaseTtlParameter }),
    answer: { description: "The caller holds the lock.", content: "Lock" },
    statuses: { 409: "The lock has not come free in time." },
  },
  async ({ exchange, backend, partition }, { name, ttlMs, follow, timeoutMs }) => {
    const session = backend.session();
    const rpc = withFollow(session.connection.rpc, follow);
    const lock = checkLabel("a lock's name", name);
    const request = { lock, id: randomToken(systemRandom, 16), ttlMs: checkLeaseTtl(ttlMs), timeoutMs };
    const task = acquireLock(rpc, checkName(partition), request, session.scheduleCleanup);
    const { revision } = await awaitAcquisition(session, task, { signal: exchange.signal });
    return json({ token: revision });
  },
);

const renewLock = defineRoute(
  {
    ...lockRoute,
    id: "renewLock",
    path: "/v1/partitions/{partition}/lock/renew",
    summary: "Keep a lock for longer",
    query: z.object({ ...call, token, ttlMs: leaseTtlParameter }),
    answer: { description: "It lasts for at least `ttlMs` from when this request was sent.", content: "Lock" },
    statuses: { 409: "The holder of that token no longer has the lock." },
  },
  async ({ exchange, backend, partition }, { name, token: revision, ttlMs, follow, timeoutMs }) => {
    const session = backend.session();
    const lease = {
      key: lockKey(checkLabel("a lock's name", name)),
      revision,
      ttlMs: checkLeaseTtl(ttlMs),
      sentAtMs: 0,
    };
    const task = renew(withFollow(session.connection.rpc, follow), checkName(partition), lease, timeoutMs);
    if (await session.perform(task, exchange.signal)) return json({ token: revision });
    throw new ConflictError("the lock is lost: it has expired or was released; take it again");
  },
);

const releaseLock = defineRoute(
  {
    ...lockRoute,
    id: "releaseLock",
    path: "/v1/partitions/{partition}/lock/release",
    summary: "Release a lock; this never affects a later holder",
    query: z.object({ ...call, token }),
    answer: { description: "The holder of that token no longer has the lock.", content: "Done" },
  },
  async ({ exchange, backend, partition }, { name, token: revision, follow, timeoutMs }) => {
    const session = backend.session();
    const lease = { key: lockKey(checkLabel("a lock's name", name)), revision };
    const task = releaseLease(withFollow(session.connection.rpc, follow), checkName(partition), lease, timeoutMs);
    await session.perform(task, exchange.signal);
    return json({});
  },
);

export const lockRoutes = [takeLock, renewLock, releaseLock];
