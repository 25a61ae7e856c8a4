/** Checks the options of `startCluster`, and fills in their defaults. */
import { parseOrigin } from "../gateway/http/cors.js";
import type { HttpOptions } from "../gateway/http/server.js";
import type { RedisOptions } from "../gateway/redis/server.js";
import { checkFields, checkList, checkObject, checkText } from "../sdk/arguments.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import { fileBytesMax, loadClusterFile, parseClusterFile } from "../cluster/file/load.js";
import { InvalidArgumentError, messageOf } from "../base/errors.js";
import type { Logger } from "../base/environment.js";
import type { ClusterFile, ClusterLogger, ClusterOptions } from "./types.js";

/** The same cluster as `zones/one.yaml`, so that `dev` can open its directory with that file. */
const defaultFile: ClusterFile = { name: "one", zones: { local: { nodes: 3 } } };
const levels = ["debug", "info", "warn", "error"] as const;

export interface CheckedOptions {
  config: ClusterConfig;
  dir: string | undefined;
  delay: boolean;
  slowMs: number | undefined;
  http: HttpOptions | undefined;
  redis: RedisOptions | undefined;
  loggerOf: (node: string) => Logger;
}

export function checkOptions(options: ClusterOptions): CheckedOptions {
  const {
    config = defaultFile,
    dir,
    logger,
    slowMs,
  } = checkFields("the options", options, ["config", "dir", "delay", "logger", "slowMs", "http", "redis"]);
  const delay: unknown = options.delay ?? false;
  if (typeof delay !== "boolean") throw new InvalidArgumentError("delay must be true or false; rttMs has the times");
  if (dir !== undefined && checkText("dir", dir) === "")
    throw new InvalidArgumentError("dir is empty; name a directory or leave it out");
  if (logger !== undefined && levels.some((level) => typeof checkObject("logger", logger)[level] !== "function"))
    throw new InvalidArgumentError(`logger must have the methods ${levels.join(", ")}, as console has`);
  if (slowMs !== undefined && !(Number.isInteger(slowMs) && slowMs >= 0))
    throw new InvalidArgumentError("slowMs must be a whole number from 0 up");
  return {
    config: configOf(config),
    dir,
    delay,
    slowMs,
    http: httpOf(options),
    redis: redisOf(options),
    loggerOf: (node) => nodeLogger(logger, node),
  };
}

function httpOf({ http }: ClusterOptions): HttpOptions | undefined {
  if (http === undefined) return undefined;
  const { cors, tls } = checkFields("http", http, ["cors", "tls"]);
  return {
    host: "127.0.0.1",
    port: 0,
    origins: checkList("http.cors", cors).map((origin) => parseOrigin(checkText("an origin", origin))),
    tls: tlsOf("http.tls", tls),
  };
}

function redisOf({ redis }: ClusterOptions): RedisOptions | undefined {
  if (redis === undefined) return undefined;
  return { host: "127.0.0.1", port: 0, tls: tlsOf("redis.tls", checkFields("redis", redis, ["tls"]).tls) };
}

function tlsOf(what: string, tls: HttpOptions["tls"]): HttpOptions["tls"] {
  if (tls === undefined) return undefined;
  const { cert, key } = checkFields(what, tls, ["cert", "key"]);
  return { cert: checkText(`${what}.cert`, cert), key: checkText(`${what}.key`, key) };
}

/** Parses a path or an object. An object goes through the file's parser too, so that both are checked alike. */
function configOf(config: string | ClusterFile): ClusterConfig {
  if (config === "") throw new InvalidArgumentError("config is empty; name a cluster file or leave it out");
  if (typeof config === "string") return loadClusterFile(config);
  checkObject("config, unless it is a path,", config);
  try {
    return parseClusterFile(Buffer.from(boundedJson(config)), "config");
  } catch (error) {
    // The parser's line numbers mean nothing for an object, so they are removed.
    const [cause = ""] = messageOf(error)
      .replace(/^config:1: |(, first)? on line 1/g, "")
      .split("\n");
    throw new InvalidArgumentError(`config is not valid: ${cause}`, { cause: error });
  }
}

/**
 * Serializes the object, and stops at the size limit of a cluster file. A small object can expand to far more text,
 * through shared parts or a sparse array.
 */
function boundedJson(config: ClusterFile): string {
  let length = 0;
  return JSON.stringify(config, (key, value: unknown) => {
    const isSized = typeof value === "string" || Array.isArray(value) || value instanceof Uint8Array;
    length += 1 + key.length + (isSized ? value.length : 0);
    if (length > fileBytesMax) throw new InvalidArgumentError("it is larger than the 1 MiB that a cluster file may be");
    return value;
  });
}

function nodeLogger(logger: ClusterLogger | undefined, node: string): Logger {
  const at =
    (level: (typeof levels)[number]): Logger["info"] =>
    (fields, message) =>
      logger?.[level]({ node, ...fields }, message);
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}
