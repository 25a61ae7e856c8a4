/** Calls the HTTP API of the node that served the page. */
import { ApiError, ShownError } from "./errors.js";
import { readError, type Reader } from "./model.js";

type Query = Record<string, string | number>;

const tokenItem = "dpaxos.token";
/** Requests time out, so that a node that hangs does not leave the page looking live. */
const requestTimeoutMs = 6000;
const uploadTimeoutMs = 30_000;
/** A watch is given up after three missed heartbeats. */
const streamIdleMsMax = 30_000;

/** The token lasts as long as the tab, and travels only in a header, so no other page can make use of it. */
export const token = {
  get: (): string | null => sessionStorage.getItem(tokenItem),
  set: (value: string): void => sessionStorage.setItem(tokenItem, value),
  forget: (): void => sessionStorage.removeItem(tokenItem),
};

export function urlOf(path: string, query: Query = {}): string {
  return `v1/${path}?${new URLSearchParams(Object.entries(query).map(([name, value]) => [name, String(value)])).toString()}`;
}

/** The URL of a partition's route. The name goes in the query, as a browser would drop `.` and `..` from a path. */
export function partitionUrl(partition: string, route: string, query: Query = {}): string {
  return urlOf(`partitions/-${route}`, { partition, ...query });
}

async function send(url: string, init: RequestInit, headers: Record<string, string> = {}): Promise<Response> {
  const secret = token.get();
  const response = await fetch(url, {
    ...init,
    headers: secret === null ? headers : { ...headers, authorization: `Bearer ${secret}` },
  });
  if (response.ok) return response;
  const { status } = response;
  if (response.headers.get("content-type") === "application/json")
    throw new ApiError(status, readError(await response.json()).message);
  throw new ShownError(`something in front of the node, such as a proxy, answers with status ${status}`);
}

export async function get<T>(url: string, read: Reader<T>, signal: AbortSignal): Promise<T> {
  const response = await send(url, { signal: AbortSignal.any([signal, AbortSignal.timeout(requestTimeoutMs)]) });
  return read(await response.json());
}

export async function post<T>(url: string, body: object, read: Reader<T>): Promise<T> {
  return read(await (await send(url, { method: "POST", body: JSON.stringify(body) })).json());
}

/** Writes a key, or with null deletes it. With `revision` it does so only if the key still has that one. */
export async function changeKey(
  partition: string,
  key: string,
  value: Uint8Array<ArrayBuffer> | null,
  revision: number | undefined,
): Promise<void> {
  // An operator's correction must not move the partition away from its users.
  const url = partitionUrl(partition, "/keys/-", { key, follow: "false", timeoutMs: 4000 });
  const init = { method: value ? "PUT" : "DELETE", body: value, signal: AbortSignal.timeout(uploadTimeoutMs) };
  await send(url, init, revision === undefined ? {} : { "if-match": `"${revision}"` });
}

/** Reads a stream of server-sent events. `EventSource` is not used, because it cannot send a token. */
export async function* events(url: string, signal: AbortSignal): AsyncGenerator<{ event: string; data: unknown }> {
  const ended = new AbortController();
  let timer = setTimeout(() => {
    ended.abort();
  }, streamIdleMsMax);
  try {
    const { body } = await send(url, { signal: AbortSignal.any([signal, ended.signal]) });
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let chunk = await reader?.read(); chunk?.value !== undefined; chunk = await reader?.read()) {
      clearTimeout(timer);
      timer = setTimeout(() => {
        ended.abort();
      }, streamIdleMsMax);
      const blocks = (rest + chunk.value).split("\n\n");
      rest = blocks.pop() ?? "";
      for (const block of blocks) {
        const [, event, data] = /^event: ([^\n]*)\ndata: ([^\n]*)/.exec(block) ?? [];
        if (event !== undefined && data !== undefined) yield { event, data: JSON.parse(data) };
      }
    }
  } finally {
    clearTimeout(timer);
    ended.abort();
  }
}
