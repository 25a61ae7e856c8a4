import { setTimeout as sleep } from "node:timers/promises";
import type { ClusterConfig } from "../model/cluster-config.js";
import { genesisOf, type Genesis } from "../cluster/genesis.js";
import { latestClusterVersion } from "../model/cluster-version.js";
import { errorOf, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import type { AnswerOf } from "../wire/requests.js";
import { Session } from "../sdk/session.js";
import type { ConnectOptions } from "../sdk/types.js";

const askTimeoutMs = 1000;

/** Connects through NATS, runs `initWithSession`, and disconnects. */
export async function initCluster(
  config: ClusterConfig,
  options: ConnectOptions & { timeoutMs: number },
): Promise<{ created: boolean }> {
  const deadlineMs = performance.now() + options.timeoutMs;
  const session = await Session.open(options);
  try {
    return await initWithSession(session, config, deadlineMs);
  } finally {
    await session.close();
  }
}

/**
 * Initializes a cluster by fixing its first members (rule 12). Every node of the file must be running. If one is a
 * member already, this only passes that node's genesis on to the others.
 */
export async function initWithSession(
  session: Session,
  config: ClusterConfig,
  deadlineMs: number,
): Promise<{ created: boolean }> {
  const names = config.zones.flatMap(({ nodes }) => nodes);
  const identities = new Map<string, AnswerOf<"identity">>();
  const existingGenesis = (): Genesis | undefined =>
    [...identities.values()].find(({ genesis }) => genesis)?.genesis ?? undefined;

  const sendInit = async (node: string, genesis: Genesis | null): Promise<void> => {
    const answer = await session.ask(node, { type: "init", genesis }, askTimeoutMs);
    if (answer?.type === "refused") throw errorOf(answer.code, answer.message);
    if (answer?.type !== "identity") return;
    if (answer.name !== config.name) {
      throw new InvalidArgumentError(`${node} belongs to cluster ${answer.name}, and the file names ${config.name}`);
    }
    identities.set(node, answer);
  };

  const sendUntilAnswered = async (genesis: Genesis | null, remaining: () => string[]): Promise<void> => {
    for (let first = true; remaining().length > 0; first = false) {
      if (performance.now() > deadlineMs) {
        throw new UnavailableError(
          `no answer from ${remaining().join(", ")}; start every node of the file, then init again`,
        );
      }
      if (!first) await sleep(100);
      await Promise.all(remaining().map((node) => sendInit(node, genesis)));
    }
  };

  await sendUntilAnswered(null, () => (existingGenesis() ? [] : names.filter((node) => !identities.has(node))));
  const existing = existingGenesis();
  const ids = [...identities.values()].map(({ node }) => node);
  const versions = [...identities.values()].map(({ clusterVersionMax }) => clusterVersionMax);
  const machines = new Map([...identities.values()].map(({ node, machine }) => [node, machine]));
  const version = Math.min(latestClusterVersion, ...versions);
  const genesis = existing ?? genesisOf(config, ids, version, (node) => machines.get(node));
  const listed = new Set(genesis.zones.flatMap(({ nodes }) => nodes));
  await sendUntilAnswered(genesis, () =>
    [...identities].filter(([, { node, genesis }]) => !genesis && listed.has(node)).map(([name]) => name),
  );
  return { created: !existing };
}
