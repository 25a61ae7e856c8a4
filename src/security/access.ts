/** Loads the credentials and the CA with which a node or a client connects. No error from here repeats a secret. */
import { X509Certificate } from "node:crypto";
import { z } from "zod";
import { namePattern } from "../model/cluster-config.js";
import { readBounded } from "../cluster/file/text.js";
import { hasLogin, urlOf } from "../cluster/file/server-url.js";
import { InvalidArgumentError } from "../base/errors.js";
import { roles } from "./roles.js";

const fileBytesMax = 1024 * 1024;

const credentialsSchema = z.object({
  user: z.string().regex(namePattern),
  /** Used only to report a mistake early. NATS decides what a user may do. */
  role: z.enum(roles).optional(),
  password: z.string().min(1).max(1024),
});
export type Credentials = z.infer<typeof credentialsSchema>;

export interface Access {
  credentials?: Credentials;
  /** The certificates to trust, in PEM, in place of the system's. */
  ca?: string;
}

/** `credentials` is a file's path or what such a file holds, and `ca` a file's path or PEM. A URL may hold a login. */
export function loadAccess(given: { credentials?: unknown; ca?: unknown }, servers: string[] = []): Access {
  const credentials = given.credentials ?? loginIn(servers);
  return {
    credentials: credentials === undefined ? undefined : loadCredentials(credentials),
    ca: given.ca === undefined ? undefined : loadCa(given.ca),
  };
}

/** Reads a client's files again. Its id names its user, so it takes a new password and a new CA, but not another user. */
export function reloadClientAccess(given: Parameters<typeof loadAccess>[0], servers: string[], first: Access): Access {
  const access = loadAccess(given, servers);
  return access.credentials?.user === first.credentials?.user ? access : { ...access, credentials: first.credentials };
}

function loadCredentials(given: unknown): Credentials {
  const isPath = typeof given === "string";
  const result = credentialsSchema.safeParse(isPath ? parseSecretJson(readSecretFile("credentials", given)) : given);
  if (result.success) return result.data;
  throw new InvalidArgumentError(
    isPath
      ? `${given} is not a credentials file; name one of those that "dpaxos secure" writes to credentials/`
      : 'credentials must be a file\'s path or { user, password }, with a user of letters, digits, "-" and "_"',
  );
}

/** Parses JSON, or returns undefined. The parser's own error would quote the text, which may be secret. */
export function parseSecretJson(text: string): unknown {
  try {
    return JSON.parse(text.replace(/^\ufeff/, ""));
  } catch {
    return undefined;
  }
}

/** The certificates in `pem`, or none if any of them is damaged. */
export function certificatesIn(pem: string): X509Certificate[] {
  const blocks = pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  try {
    return blocks.map((block) => new X509Certificate(block));
  } catch {
    return [];
  }
}

function loadCa(given: unknown): string {
  if (typeof given !== "string") throw new InvalidArgumentError("ca must be a file's path or PEM text");
  const isText = given.includes("-----BEGIN");
  const certificates = certificatesIn(isText ? given : readSecretFile("CA", given));
  if (certificates.length > 0) return certificates.join("");
  throw new InvalidArgumentError(
    `${isText ? "the CA's text" : given} holds no sound certificate; use the ca.pem that "dpaxos secure" writes`,
  );
}

function readSecretFile(what: string, path: string): string {
  try {
    return Buffer.from(readBounded(path, fileBytesMax)).toString();
  } catch (error) {
    if (/[./]/.test(path) && !/[{:\n]/.test(path)) throw error;
  }
  // This may be the secret itself, given in place of its file.
  throw new InvalidArgumentError(`the ${what} file cannot be read; give its path, and not what it holds`);
}

function loginIn(servers: string[]): object | undefined {
  const urls = servers.filter(hasLogin).map(urlOf);
  const [url] = urls;
  if (url === undefined) return undefined;
  if (url.password === "" || urls.some((other) => other.username !== url.username || other.password !== url.password)) {
    throw new InvalidArgumentError("a login in the servers' URLs must be USER:PASSWORD, and the same in each");
  }
  try {
    return { user: decodeURIComponent(url.username), password: decodeURIComponent(url.password) };
  } catch {
    throw new InvalidArgumentError('the login in a server\'s URL has a stray "%"; write it as %25');
  }
}
