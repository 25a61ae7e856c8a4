import { get } from "node:http";
import { get as getSecurely } from "node:https";
import { text } from "node:stream/consumers";
import { loopback } from "../ports.js";

const timeoutMs = 2_000;

/** Sends a GET to a local port, on a connection of its own. Returns the body if the status is 200, else undefined. */
export function probe(port: number, path: string, usesTls = false): Promise<string | undefined> {
  return new Promise((resolve) => {
    const fail = (): void => resolve(undefined);
    const options = { host: loopback, port, path, agent: false, signal: AbortSignal.timeout(timeoutMs) };
    // A probe sends no secret, and the certificate need not name the loopback address.
    (usesTls ? getSecurely : get)({ ...options, rejectUnauthorized: false }, (response) => {
      text(response).then((body) => resolve(response.statusCode === 200 ? body : undefined), fail);
    }).on("error", fail);
  });
}
