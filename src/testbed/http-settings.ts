import type { HttpOptions } from "../gateway/http/server.js";
import { loopback } from "./ports.js";

/** What the HTTP ports of all of a testbed's nodes share. Their Redis ports have the same certificate. */
export type HttpSettings = Pick<HttpOptions, "tls" | "origins">;

export function httpUrlAt(port: number, { tls }: HttpSettings): string {
  return `${tls ? "https" : "http"}://${loopback}:${port}`;
}

export function redisUrlAt(port: number | undefined, { tls }: HttpSettings): string | undefined {
  return port === undefined ? undefined : `${tls ? "rediss" : "redis"}://${loopback}:${port}`;
}

export function httpFlags({ tls, origins = [] }: HttpSettings): string[] {
  return [
    ...(tls ? ["--tls-cert", tls.cert, "--tls-key", tls.key] : []),
    ...origins.flatMap((each) => ["--cors", each]),
  ];
}
