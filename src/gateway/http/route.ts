import { z } from "zod";
import type { Request } from "../../wire/requests.js";
import type { Backend } from "../backend.js";
import type { Reply } from "./reply.js";
import type { SchemaName } from "./schemas.js";
import { parseQuery } from "./url.js";
import type { HttpRole } from "../tokens.js";
import type { HttpRequest } from "./exchange.js";

export interface Context {
  visit: HttpRequest;
  cluster: Backend;
  role: HttpRole;
  /** From the path, and empty where it has none. */
  partition: string;
  key: string;
}

/** A body: JSON of a named schema, a value's bytes, or server-sent events. */
export type Content = SchemaName | "bytes" | "events";

/** All that the router and the OpenAPI description know of a route, so that the two cannot differ. */
interface Description<Query extends z.ZodObject> {
  id: string;
  method: "GET" | "HEAD" | "PUT" | "POST" | "DELETE";
  path: string;
  summary: string;
  role: HttpRole;
  /** The `request` label of the metrics, for a call that the port itself turns away. */
  countsAs: Request["type"];
  query: Query;
  /** The headers that it heeds, with what they do. */
  headers?: Record<string, string>;
  body?: Content;
  answer: { description: string; content?: Content; hasEtag?: boolean };
  /** The statuses that have a meaning of their own here. */
  statuses?: Record<number, string>;
}

export interface Route extends Description<z.ZodObject> {
  /** Undefined means that it has answered by itself. */
  serve(context: Context, given: Map<string, string>): Promise<Reply | undefined>;
}

export function defineRoute<Query extends z.ZodObject>(
  description: Description<Query>,
  serve: (context: Context, query: z.output<Query>) => Promise<Reply | undefined>,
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
