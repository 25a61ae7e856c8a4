/** Parses the URLs of NATS servers, and keeps the logins in them out of messages. */
export const serverUrlRule = "a URL such as nats://host:4222 or tls://host:4222";
export const noLoginRule = "must not hold a user or a password; put those in a file, and name it with --credentials";

/** How many servers one list may have. */
export const serversMax = 256;
const urlLengthMax = 2048;

export interface ServerAddress {
  /** A name, or an IP address without brackets. */
  host: string;
  port: number;
  /** Whether the scheme is `tls`. */
  tls: boolean;
}

function withScheme(text: string): string {
  return text.includes("://") ? text : `nats://${text}`;
}

/** Whether `text` is `nats://HOST:PORT` or `tls://HOST:PORT`. The scheme and the port may be left out. */
export function isServerUrl(text: string): boolean {
  if (text.length > urlLengthMax) return false;
  const full = withScheme(text);
  return /^(nats|tls):\/\/[^\s/?#,]+\/?$/i.test(full) && URL.canParse(full);
}

export function hasLogin(text: string): boolean {
  return text.includes("@");
}

/** `text` must have passed `isServerUrl`. */
export function urlOf(text: string): URL {
  return new URL(withScheme(text));
}

/** `text` must have passed `isServerUrl`. */
export function addressOf(text: string): ServerAddress {
  const { hostname, port, protocol } = urlOf(text);
  return { host: hostname.replace(/^\[|\]$/g, "").toLowerCase(), port: Number(port || 4222), tls: protocol === "tls:" };
}

export function hostAndPort(host: string, port: number): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** `text` without the user and the password of any URL in it. */
export function withoutLogins(text: string): string {
  return text.replace(/\S+/g, (word) => {
    if (!hasLogin(word)) return word;
    // The patterns below take quadratic time, so leave out any word that is longer than a URL may be.
    if (word.length > urlLengthMax) return "...";
    return word.replace(/(:\/\/)\S*@/g, "$1").replace(/(^|["'])[\w.-]+:[^\s/]*@/g, "$1");
  });
}
