/** Decodes a client's message. A large one is measured first, so that no request is built or checked beyond its limits. */
import { z } from "zod";
import { countSchema, decode } from "../../base/encoding.js";
import { compiledApart } from "../../base/schema-parser.js";
import { measureValue, type Measurement } from "../../base/msgpack-scan.js";
import { requestSchema, requestsSchema, type Answer, type Request } from "../../wire/requests.js";
import { decodeRequests } from "../../wire/client-codec.js";
import { expandNumberedRequest } from "../../wire/compact-codec.js";

/** A message of this size can hold nothing that is over the limits below. */
const smallBytes = 64 * 1024;
/** The largest requests are a transaction of about 5 MiB, and a piece of a restore with four values for each key. */
const requestLimits = { bytes: 8 * 1024 * 1024, values: 300_000, length: 65_536 };
/** How many values of one message are decoded. The client is told to send its other requests again. */
const messageValuesMax = 1_000_000;
/** A client sends no more requests in one message. */
const requestsMax = 4096;
const numberedSchema = z.tuple([countSchema, compiledApart(requestSchema)]);
/** The first bytes of MessagePack values. */
const [listOfTwo, listOfFour, listOfFive, listOfSixteenBits, trueByte] = [0x92, 0x94, 0x95, 0xdc, 0xc3];

interface RequestFrame {
  cluster: string | null;
  zone: string;
  requests: [number, Request][];
  answersProbes?: boolean | undefined;
  /** The answers to the requests that were not decoded. */
  refusals?: [number, Answer][];
}

/** Why the value is too large for a request, if it is. */
function excessOf({ start, end, values, longestText, longestList }: Measurement): string | undefined {
  if (longestText > requestLimits.length) return `a name or a key of ${longestText} bytes`;
  if (longestList > requestLimits.length) return `a list of ${longestList} items`;
  if (values > requestLimits.values) return `${values} values`;
  return end - start > requestLimits.bytes ? `${end - start} bytes` : undefined;
}

/** Undefined if the message is ill-formed. */
export function readRequestFrame(body: Uint8Array): RequestFrame | undefined {
  if (body.length > smallBytes) {
    const whole = measureValue(body, 0);
    if (whole?.end !== body.length) return undefined;
    if (excessOf(whole) !== undefined) return readOneByOne(body);
  }
  const frame = decodeRequests(body);
  return frame && frame.requests.length <= requestsMax ? frame : undefined;
}

/**
 * Decodes the requests of a large message one by one. A request that is too large gets a refusal, and the others are served.
 * `body` must be a whole value in the compact form `[0, cluster, zone, [[number, request], ...]]`, which ends in `true` if the client answers probes.
 */
function readOneByOne(body: Uint8Array): RequestFrame | undefined {
  const answersProbes = body[0] === listOfFive && body.at(-1) === trueByte;
  const end = body.length - Number(answersProbes);
  if ((body[0] !== listOfFour && !answersProbes) || body[1] !== 0) return undefined;
  const [cluster, clusterEnd] = readSmall(body, 2, requestsSchema.shape.cluster);
  const [zone, listAt] = readSmall(body, clusterEnd, requestsSchema.shape.zone);
  const listHead = body[listAt] ?? 0;
  if (cluster === undefined || zone === undefined || (listHead >> 4 !== 9 && listHead !== listOfSixteenBits))
    return undefined;
  const frame: Required<RequestFrame> = { cluster, zone, requests: [], answersProbes, refusals: [] };
  let valuesLeft = messageValuesMax;
  for (let at = listAt + (listHead === listOfSixteenBits ? 3 : 1), count = 1; at < end; count++) {
    const pair = body[at] === listOfTwo && count <= requestsMax ? measureValue(body, at) : undefined;
    const [number] = readSmall(body, at + 1, countSchema);
    if (!pair || number === undefined) return undefined;
    const excess = excessOf(pair);
    if (excess !== undefined) {
      const message = `the request has ${excess}, which is far over the limits`;
      frame.refusals.push([number, { type: "refused", code: "LIMIT_EXCEEDED", message }]);
    } else if ((valuesLeft -= pair.values) < 0) {
      frame.refusals.push([number, { type: "overloaded", message: "this client has sent too much at once" }]);
    } else {
      const numbered = decode(numberedSchema, body.subarray(at, pair.end), expandNumberedRequest);
      if (!numbered) return undefined;
      frame.requests.push(numbered);
    }
    at = pair.end;
  }
  return frame;
}

/** Reads a name or a number, and also returns where it ends. */
function readSmall<T>(body: Uint8Array, start: number, schema: z.ZodType<T>): [T | undefined, end: number] {
  const end = measureValue(body.subarray(0, start + 256), start)?.end ?? start;
  return [decode(schema, body.subarray(start, end)), end];
}
