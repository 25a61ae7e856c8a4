/** Connects a command to the cluster that its flags, the environment or a running `dpaxos dev` point to. */
import type { Session } from "../../sdk/session.js";
import type { CallOptions, ConnectOptions } from "../../sdk/types.js";
import { DPaxosError, InvalidArgumentError, UnavailableError } from "../../base/errors.js";
import type { Client } from "../../sdk/client.js";
import { connectAnywhere, connectInZone, defaultDevCluster, devAccess, serversInSameZone } from "./dev-cluster.js";
import { Interrupted } from "../output/exit.js";
import type { AccessArguments, ConnectionArguments } from "../input/options.js";
import { parseServers } from "../input/parse-values.js";

export const defaultTimeoutMs = 10_000;
/** The default timeout of commands that may have to copy or read a whole partition. */
export const bulkTimeoutMs = 300_000;

/** The servers that the user has named, by flag or in the environment. */
export function chosenServers(flag: string[] | undefined): string[] | undefined {
  return flag ?? (process.env.DPAXOS_SERVER ? parseServers("DPAXOS_SERVER", process.env.DPAXOS_SERVER) : undefined);
}

/** The files that the user has named, by flag or in the environment, or else those of `fallback`. */
export function chosenAccess(flags: AccessArguments, fallback: AccessArguments = {}): AccessArguments {
  const choose = (name: keyof AccessArguments): string | undefined => {
    if (flags[name] === "") throw new InvalidArgumentError(`--${name} is empty; name a file or leave it out`);
    const variable = process.env[`DPAXOS_${name.toUpperCase()}`];
    return flags[name] ?? (variable === "" ? undefined : variable) ?? fallback[name];
  };
  return { credentials: choose("credentials"), ca: choose("ca") };
}

/**
 * Connects, runs `work`, and closes. Ctrl-C aborts the call under way and does not just end the process, so that the
 * exit status can tell whether a write is in doubt. A second Ctrl-C ends it at once.
 */
async function whileConnected(
  args: ConnectionArguments,
  work: (session: Session, call: Required<CallOptions>) => Promise<void>,
  callTimeoutMs: number,
): Promise<void> {
  const session = await openSession(args);
  const controller = new AbortController();
  const interrupt = (signal: NodeJS.Signals): void => controller.abort(new Interrupted(signal));
  process.once("SIGINT", interrupt).once("SIGTERM", interrupt);
  try {
    await work(session, {
      timeoutMs: args.timeout ?? callTimeoutMs,
      signal: controller.signal,
      follow: session.follow,
    });
  } catch (error) {
    if (error instanceof DPaxosError && error.code === "CLOSED") controller.signal.throwIfAborted();
    throw error;
  } finally {
    process.off("SIGINT", interrupt).off("SIGTERM", interrupt);
    await session.close();
  }
}

/** Runs an operator's command on a session. Its requests never move a partition. */
export function withSession(
  args: ConnectionArguments,
  work: (session: Session, call: Required<CallOptions>) => Promise<void>,
  callTimeoutMs = defaultTimeoutMs,
): Promise<void> {
  return whileConnected({ ...args, follow: false }, work, callTimeoutMs);
}

/**
 * Runs a command on an SDK client. As an application's do, its requests can move a partition, unless `--no-follow` is
 * given.
 */
export function withClient(
  args: ConnectionArguments,
  work: (client: Client, call: Required<CallOptions>) => Promise<void>,
  callTimeoutMs = defaultTimeoutMs,
): Promise<void> {
  return whileConnected(
    args,
    async (session, call) => {
      const sdk = await import("../../sdk/client.js");
      await work(new sdk.Client(session), call);
    },
    callTimeoutMs,
  );
}

/** The caller must close it. */
export async function openSession(args: ConnectionArguments): Promise<Session> {
  const servers = chosenServers(args.server);
  const zone = args.zone ?? (process.env.DPAXOS_ZONE === "" ? undefined : process.env.DPAXOS_ZONE);

  const access = chosenAccess(args, servers === undefined ? devAccess(defaultDevCluster) : {});
  const options = { zone, follow: args.follow, ...access, timeoutMs: args.timeout ?? defaultTimeoutMs };
  const sdk = await import("../../sdk/session.js");
  const connect = (chosen: ConnectOptions): Promise<Session> => sdk.Session.open(chosen);
  if (servers !== undefined) return connect({ servers, ...options });
  const connectTo = (server: string): Promise<Session> =>
    connect({ servers: serversInSameZone(defaultDevCluster, server), ...options });
  try {
    return await (zone === undefined
      ? connectAnywhere(defaultDevCluster, connectTo)
      : connectInZone(defaultDevCluster, zone, connectTo));
  } catch (error) {
    if (!(error instanceof UnavailableError)) throw error;
    throw new UnavailableError(`${error.message} (run "dpaxos dev", or name a cluster with --server)`, {
      cause: error,
    });
  }
}
