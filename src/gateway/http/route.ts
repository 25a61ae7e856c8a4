import { z } from "zod";
import type { Request } from "../../wire/requests.js";
import type { Caller } from "../backend.js";
import type { Reply } from "./reply.js";
import type { SchemaName } from "./schemas.js";
import { parseQuery } from "./url.js";
import type { CallerRole } from "../tokens.js";
import type { HttpExchange } from "./exchange.js";

export interface RouteContext {
  exchange: HttpExchange;
  /** The cluster, with the rights of this request's caller. */
  backend: Caller;
  role: CallerRole;
  /** The partition and the key that the path names. Each is empty if the path has none. */
  partition: string;
  key: string;
}

/** A body: JSON of a named schema, a value's bytes, or server-sent events. */
export type Content = SchemaName | "bytes" | "events";

/** A route's declaration. The router and the OpenAPI description both read it, so they cannot disagree. */
interface RouteDescription<Query extends z.ZodObject> {
  id: string;
  method: "GET" | "HEAD" | "PUT" | "POST" | "DELETE";
  path: string;
  summary: string;
  role: CallerRole;
  /** The `request` label under which the metrics count a call that the HTTP server rejects itself. */
  requestLabel: Request["type"];
  query: Query;
  /** The request headers that the route reads, each with its description. */
  headers?: Record<string, string>;
  body?: Content;
  answer: { description: string; content?: Content; hasEtag?: boolean; hasTtl?: boolean };
  /** The statuses that have a meaning of their own here. */
  statuses?: Record<number, string>;
}

export interface Route extends RouteDescription<z.ZodObject> {
  /** Serves a request. Returns undefined if it has written the response itself. */
  serve(context: RouteContext, given: Map<string, string>): Promise<Reply | undefined>;
}

export function defineRoute<Query extends z.ZodObject>(
  description: RouteDescription<Query>,
  serve: (context: RouteContext, query: z.output<Query>) => Promise<Reply | undefined>,
): Route {
  return { ...description, serve: (context, given) => serve(context, parseQuery(description.query, given)) };
}

export function timeoutParameter(defaultMs = 10_000): z.ZodDefault<z.ZodInt> {
  return z.int().min(1).max(600_000).default(defaultMs).describe("How long the call may take, retries included.");
}

export const consistencyParameter = z
  .enum(["linearizable", "stale"])
  .default("linearizable")
  .describe("`stale` reads the nearest copy, which may lag.");

export const followParameter = z
  .boolean()
  .default(true)
  .describe("With `false`, the request neither draws the partition to this node's zone nor keeps it there.");
