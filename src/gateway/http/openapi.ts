import { z } from "zod";
import type { Content, Route } from "./route.js";
import { answerSchemas, requestSchemas } from "./schemas.js";
import { variablesOf } from "./url.js";

export const openApiPath = "/v1/openapi.json";

const commonStatuses = {
  400: "The request is ill-formed.",
  401: "The token is missing or wrong.",
  403: "The caller may not do this.",
  413: "A name, key, value or body is over its limit.",
  429: "There was no room for the call.",
  503: "The node, or enough of the partition's nodes, cannot serve.",
};
const unknownOutcome = { 504: "The outcome is unknown: the call may have been applied, or may yet be." };

const variables: Record<string, string> = {
  partition: "The partition's name, of up to 256 bytes.",
  key: "The key, of up to 1,024 bytes.",
};

function jsonSchemaOf(schema: z.core.$ZodType, io: "input" | "output"): z.core.JSONSchema.BaseSchema {
  const converted = z.toJSONSchema(schema, { io });
  delete converted.$schema;
  return converted;
}

function contentOf(content: Content): object {
  if (content === "bytes") return { "application/octet-stream": {} };
  if (content === "events") return { "text/event-stream": { schema: { type: "string" } } };
  return { "application/json": { schema: { $ref: `#/components/schemas/${content}` } } };
}

function parametersOf({ path, query, headers = {} }: Route): object[] {
  const text = { type: "string" };
  return [
    ...variablesOf(path).map((name) => ({
      name,
      in: "path",
      required: true,
      description: variables[name],
      schema: text,
    })),
    ...Object.entries<z.core.$ZodType>(query.shape).map(([name, field]) => {
      const { description, ...schema } = jsonSchemaOf(field, "input");
      return { name, in: "query", required: !z.safeParse(field, undefined).success || undefined, description, schema };
    }),
    ...Object.entries(headers).map(([name, description]) => ({ name, in: "header", description, schema: text })),
  ];
}

function responsesOf({ method, answer, statuses }: Route): object {
  const { description, content, hasEtag, hasTtl } = answer;
  const etag = { ETag: { description: "The key's revision, in quotes.", schema: { type: "string" } } };
  const ttl = {
    "Dpaxos-Ttl-Ms": { description: "If the key expires: the time that it has left.", schema: { type: "integer" } },
  };
  const mayWrite = method !== "GET" && method !== "HEAD";
  const others = Object.entries({
    ...commonStatuses,
    ...(mayWrite && unknownOutcome),
    ...statuses,
    default: "A fault.",
  });
  return {
    200: {
      description,
      headers: hasEtag ? { ...etag, ...(hasTtl && ttl) } : undefined,
      content: content && contentOf(content),
    },
    ...Object.fromEntries(
      others.map(([status, meaning]) => [
        status,
        { description: meaning, content: status === "304" || method === "HEAD" ? undefined : contentOf("Error") },
      ]),
    ),
  };
}

function operationOf(route: Route): object {
  return {
    operationId: route.id,
    summary: route.summary,
    description: route.role === "operator" ? "Only an operator may." : undefined,
    parameters: parametersOf(route),
    requestBody: route.body && { required: route.body !== "bytes", content: contentOf(route.body) },
    responses: responsesOf(route),
  };
}

/** The routes in OpenAPI 3.1. */
export function describeApi(routes: Route[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) (paths[route.path] ??= {})[route.method.toLowerCase()] = operationOf(route);
  const schemasOf = (schemas: Record<string, z.ZodType>, io: "input" | "output"): object =>
    Object.fromEntries(Object.entries(schemas).map(([name, schema]) => [name, jsonSchemaOf(schema, io)]));
  return {
    openapi: "3.1.0",
    info: {
      title: "dpaxos",
      version: "1",
      description:
        "Every node serves every partition. Names and keys in a path are percent-encoded UTF-8. For `.` and `..`, " +
        "which most clients drop, put `-` in the path and the name in the query: `/keys/-?key=..`. " +
        "`/v1/socket` is a WebSocket that carries calls and watches; docs/websocket.md describes it.",
    },
    security: [{ token: [] }, {}],
    paths,
    components: {
      securitySchemes: {
        token: { type: "http", scheme: "bearer", description: "Needed unless the node is open on loopback." },
      },
      schemas: { ...schemasOf(requestSchemas, "input"), ...schemasOf(answerSchemas, "output") },
    },
  };
}
