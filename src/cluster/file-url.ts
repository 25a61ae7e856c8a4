export const serverUrlRule = "a URL such as nats://host:4222 or tls://host:4222";

/** Whether `text` is `nats://HOST:PORT` or `tls://HOST:PORT`. The scheme and the port may be left out. */
export function isServerUrl(text: string): boolean {
  const full = text.includes("://") ? text : `nats://${text}`;
  return /^(nats|tls):\/\/[^\s/?#,]+\/?$/.test(full) && URL.canParse(full);
}
