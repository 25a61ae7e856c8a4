/** HTTP as it is on the wire. `fetch` would tidy the paths and headers that these tests are about. */
import { once } from "node:events";
import { request } from "node:http";
import { request as secureRequest } from "node:https";
import { connect } from "node:net";
import { buffer } from "node:stream/consumers";
import { expect } from "chai";
import { until } from "../support/cluster.js";

/** Resolves with the response as soon as its headers are there. */
export async function open(url, method, path, { headers = {}, body, ca } = {}) {
  const { hostname, port } = new URL(url);
  const outgoing = (ca ? secureRequest : request)({ hostname, port, method, path, headers, ca, agent: false });
  outgoing.end(body?.constructor === Object ? JSON.stringify(body) : body);
  const [response] = await once(outgoing, "response");
  // A test may leave a response unread, or have it cut off.
  outgoing.on("error", () => undefined);
  return response.on("error", () => undefined);
}

export async function call(url, method, path, options) {
  const response = await open(url, method, path, options);
  const { statusCode: status, headers } = response;
  const bytes = await buffer(response);
  const isJson = headers["content-type"] === "application/json" && method !== "HEAD";
  return { status, headers, bytes, text: bytes.toString(), json: isJson ? JSON.parse(bytes) : undefined };
}

export function expectError(answer, status, code, cause) {
  expect([answer.status, answer.json?.code], answer.text).to.deep.equal([status, code]);
  expect(answer.json.message).to.include(cause);
}

export function eventsIn(text) {
  return text
    .split("\n\n")
    .slice(0, -1)
    .map((block) => Object.fromEntries(block.split("\n").map((line) => /^(\w+): (.*)$/s.exec(line).slice(1))))
    .map(({ event, id, data }) => ({ event, id, data: JSON.parse(data) }));
}

/** Reads a response of server-sent events. `take(kind, count)` waits for that many of a kind, and gives them all. */
export function readEvents(response) {
  expect(response.statusCode).to.equal(200);
  const events = [];
  let rest = "";
  response.setEncoding("utf8").on("data", (chunk) => {
    rest += chunk;
    if (!chunk.includes("\n")) return;
    events.push(...eventsIn(rest));
    rest = rest.split("\n\n").at(-1);
  });
  const of = (kind) => events.filter(({ event }) => event === kind);
  return {
    events,
    take: (kind, count = 1) => until(() => of(kind).length >= count && of(kind), { what: `${count} of ${kind}` }),
    ended: new Promise((resolve) => response.on("close", resolve)),
    close: () => response.destroy(),
  };
}

/** Sends bytes as they are. `received` grows with what comes back. */
export function dial(url, text) {
  const { hostname, port } = new URL(url);
  const socket = connect(Number(port), hostname).on("error", () => undefined);
  const connection = { socket, received: "", closed: new Promise((resolve) => socket.on("close", resolve)) };
  socket.on("data", (chunk) => (connection.received += chunk)).write(text);
  return connection;
}
