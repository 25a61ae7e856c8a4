/** The flags with which `node` opens its ports for HTTP and for Redis clients. */
import { InvalidArgumentError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import type { RunOptions } from "../../daemon/run-node.js";
import type { Address } from "../../gateway/http/listener.js";
import { chosenHttp, httpOptions } from "./http-options.js";
import { textOption } from "./options.js";

function addressOption(
  flag: string,
  describe: string,
  examplePort: number,
  { needsHost = false } = {},
): ReturnType<typeof textOption> & { coerce: (text: string) => Address } {
  const coerce = (text: string): Address => {
    const [, bracketed, plain, port] = /^(?:(?:\[([\da-f:.]+)\]|([\w.-]+)):)?(\d{1,5})$/i.exec(text) ?? [];
    const host = bracketed ?? plain ?? (needsHost ? undefined : "127.0.0.1");
    if (host !== undefined && Number(port) <= 65_535) return { host, port: Number(port) };
    const forms = needsHost
      ? `HOST:PORT, such as node1.example:${examplePort}`
      : `HOST:PORT or PORT, such as [::1]:${examplePort} or ${examplePort}`;
    throw new InvalidArgumentError(`${flag} must be ${forms}, not ${quote(text)}`);
  };
  return { ...textOption(describe), coerce };
}

export const listenOptions = {
  http: addressOption(
    "--http",
    "[HOST:]PORT for the HTTP API, the console, health and metrics; default host: 127.0.0.1",
    8080,
  ),
  redis: addressOption("--redis", "[HOST:]PORT for Redis clients; default host: 127.0.0.1", 6379),
  "redis-advertise": addressOption(
    "--redis-advertise",
    "The HOST:PORT that Redis's cluster clients are given; default: that of --redis",
    6379,
    { needsHost: true },
  ),
  ...httpOptions,
  "client-token-file": textOption("The file with the clients' token for HTTP and Redis (or DPAXOS_CLIENT_TOKEN)"),
  "operator-token-file": textOption("The file with the operators' token for HTTP and Redis (or DPAXOS_OPERATOR_TOKEN)"),
};

type ListenFlags = Parameters<typeof chosenHttp>[0] &
  Partial<Record<"http" | "redis" | "redisAdvertise", Address>> &
  Partial<Record<"clientTokenFile" | "operatorTokenFile", string>>;

export async function chosenPorts(flags: ListenFlags): Promise<Pick<RunOptions, "http" | "redis">> {
  const { http, redis, redisAdvertise: advertise } = flags;
  const files = { client: flags.clientTokenFile, operator: flags.operatorTokenFile };
  if (!http && !redis && (files.client ?? files.operator) !== undefined)
    throw new InvalidArgumentError("a token is for HTTP or Redis, and there is no --http or --redis; give one too");
  const { tls, origins } = chosenHttp(flags);
  if (!http && origins) throw new InvalidArgumentError("--cors is for HTTP, and there is no --http; give that too");
  if (!http && !redis && tls)
    throw new InvalidArgumentError("--tls-cert is for HTTP or Redis, and there is no --http or --redis; give one too");
  if (advertise && !redis) throw new InvalidArgumentError("--redis-advertise needs --redis; give that too");
  if (advertise?.port === 0) throw new InvalidArgumentError("--redis-advertise has the port 0; give the real one");
  if (advertise && ["0.0.0.0", "::"].includes(advertise.host))
    throw new InvalidArgumentError(`--redis-advertise has the host ${advertise.host}; give one that clients can reach`);
  if (!http && !redis) return {};
  const tokens = (await import("../../gateway/tokens.js")).loadTokens(files, process.env);
  return { http: http && { ...http, tls, origins, tokens }, redis: redis && { ...redis, advertise, tls, tokens } };
}
