/** Checks the options of `connect`, and fills in their defaults. */
import { InvalidArgumentError } from "../base/errors.js";
import { checkFields, checkFollow, checkText, checkTimeout } from "../sdk/basic-arguments.js";
import { socketPath } from "./protocol.js";
import type { ConnectOptions } from "./types.js";

const urlsMax = 16;
const connectFields = ["url", "token", "timeoutMs", "signal", "follow", "WebSocket"];

export interface Settings extends Required<Pick<ConnectOptions, "timeoutMs" | "follow" | "WebSocket">> {
  /** The URLs of the nodes' WebSockets. */
  urls: string[];
  token: ConnectOptions["token"];
}

function socketUrlOf(given: unknown): string {
  const text = checkText("url", given);
  try {
    const { href, protocol, username, password } = new URL(text);
    if (/^(http|ws)s?:$/.test(protocol) && username + password === "" && !/[?#]/.test(href))
      return href.replace(/^http/, "ws").replace(/\/$/, "") + socketPath;
  } catch {
    // The error below does not repeat the URL, which may hold a secret.
  }
  throw new InvalidArgumentError("each url must be like https://tokyo.example, with no login, query or fragment");
}

export function settingsOf(options: ConnectOptions): Settings {
  const runtime: { WebSocket?: ConnectOptions["WebSocket"] } = globalThis;
  const { url, token, WebSocket = runtime.WebSocket } = checkFields("the options", options, connectFields);
  const urls = [url].flat();
  if (urls.length === 0 || urls.length > urlsMax)
    throw new InvalidArgumentError(`url lists ${urls.length} URLs; give 1 to ${urlsMax}`);
  if (token !== undefined && typeof token !== "function") checkText("token, unless it is a function,", token);
  if (typeof WebSocket !== "function")
    throw new InvalidArgumentError(
      'this runtime has no WebSocket; pass that of the package "ws" as the option WebSocket',
    );
  return {
    urls: [...new Set(urls.map(socketUrlOf))],
    token,
    timeoutMs: checkTimeout(options.timeoutMs ?? 10_000),
    follow: checkFollow(options) ?? true,
    WebSocket,
  };
}
