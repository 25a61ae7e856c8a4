/** Calls the HTTP API of the node that served the page. */
import { readError, type Reader } from "./model.js";

type Query = Record<string, string | number>;

export class ApiError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

const tokenItem = "dpaxos.token";
/** Requests time out, so that a node that hangs does not leave the page looking live. */
const requestTimeoutMs = 6000;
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

async function send(url: string, init: RequestInit): Promise<Response> {
  const secret = token.get();
  const response = await fetch(url, { ...init, headers: secret === null ? {} : { authorization: `Bearer ${secret}` } });
  if (response.ok) return response;
  const isJson = response.headers.get("content-type") === "application/json";
  throw new ApiError(response.status, isJson ? readError(await response.json()).message : `HTTP ${response.status}`);
}

export async function get<T>(url: string, read: Reader<T>, signal: AbortSignal): Promise<T> {
  const response = await send(url, { signal: AbortSignal.any([signal, AbortSignal.timeout(requestTimeoutMs)]) });
  return read(await response.json());
}

export async function post<T>(url: string, body: object, read: Reader<T>): Promise<T> {
  return read(await (await send(url, { method: "POST", body: JSON.stringify(body) })).json());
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
