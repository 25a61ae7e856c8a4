/** Opens one connection to one of a list of NATS servers, and says why if it cannot. */
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { isIP, type Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { checkServerIdentity, type DetailedPeerCertificate, type PeerCertificate } from "node:tls";
// This must come just before the library.
import { removeBundledRequire } from "./bundled-require.js";
import { connect, type ConnectionOptions, type NatsConnection } from "nats";
import { addressOf, hostAndPort, withoutLogins } from "../cluster/file/server-url.js";
import { DeniedError, messageOf, UnavailableError, type DPaxosError } from "../base/errors.js";
import type { Access } from "../security/access.js";
import type { CertificateEnd } from "../wire/certificate-ends.js";

removeBundledRequire();

/** This is the one file that imports the NATS library. */
export type { NatsConnection };

export interface DialOptions extends Access {
  /** Shows in the server's monitoring. */
  name: string;
  timeoutMs: number;
}

/** After this long without an answer from one server, the next is dialled too. */
const headStartMs = 250;
/** Once one server has denied access, the others get only this much longer to accept the connection. */
const afterDenialMs = 1000;

const sockets = new WeakMap<NatsConnection, Socket>();

const certificateEnds = new WeakMap<NatsConnection, CertificateEnd[]>();

/** It is empty for a connection without TLS. */
export function certificateEndsOf(connection: NatsConnection): CertificateEnd[] {
  return certificateEnds.get(connection) ?? [];
}

function endsOf(server: PeerCertificate & Partial<DetailedPeerCertificate>): CertificateEnd[] {
  const own = { kind: "nats", endsAtMs: Date.parse(server.valid_to) } as const;
  const issuer = server.issuerCertificate;
  return issuer && issuer !== server ? [own, { kind: "nats-ca", endsAtMs: Date.parse(issuer.valid_to) }] : [own];
}

/** The bytes that have come from the server, whether or not they make a whole message yet. */
export function bytesReadBy(connection: NatsConnection): number {
  return sockets.get(connection)?.bytesRead ?? 0;
}

/** Dials `servers` in their order, and returns the first connection that succeeds. */
export async function dialAny(servers: string[], options: DialOptions, signal?: AbortSignal): Promise<NatsConnection> {
  const race = new AbortController();
  const end = (): void => race.abort();
  const timers = [setTimeout(end, options.timeoutMs)];
  signal?.addEventListener("abort", end);
  const failures: DPaxosError[] = [];
  const attempts: Promise<void>[] = [];
  const reached: NatsConnection[] = [];
  for (const server of servers) {
    if (race.signal.aborted) break;
    const attempt = dial(server, options, race.signal).then(
      (connection) => {
        reached.push(connection);
        end();
      },
      (error: unknown) => {
        const failure = connectionError(server, options, race.signal.aborted ? new Error("timeout") : error);
        failures.push(failure);
        if (failure instanceof DeniedError) timers.push(setTimeout(end, afterDenialMs));
      },
    );
    attempts.push(attempt);
    const waitMs = Math.min(headStartMs, options.timeoutMs / servers.length);
    await Promise.race([attempt, new Promise((resolve) => timers.push(setTimeout(resolve, waitMs)))]);
  }
  await Promise.all(attempts);
  timers.forEach(clearTimeout);
  signal?.removeEventListener("abort", end);

  const [first, ...surplus] = reached;
  await Promise.all(surplus.map((connection) => connection.close()));
  if (first) return first;
  const denial = failures.find(({ code }) => code === "DENIED");
  if (denial) throw denial;
  throw new UnavailableError(
    `cannot reach a NATS server at ${failures.map(({ message }) => message).join(", or at ")}`,
  );
}

/**
 * Connects to one server, until `signal` aborts. The library cannot cancel a connection attempt, and its socket to a
 * hanging server would keep the process alive. So this captures the socket as it is created, in a pass of the event
 * loop in which nothing else runs.
 */
async function dial(server: string, options: DialOptions, signal: AbortSignal): Promise<NatsConnection> {
  await nextTurn();
  signal.throwIfAborted();
  let socket: Socket | undefined;
  const captureSocket = (message: unknown): void => void (socket ??= (message as { socket: Socket }).socket);
  const destroySocket = (): void => socket && destroyWithTls(socket);
  const stopCapturing = (): void => void unsubscribe("net.client.socket", captureSocket);
  subscribe("net.client.socket", captureSocket);
  setImmediate(stopCapturing);
  signal.addEventListener("abort", destroySocket);
  try {
    let ends: CertificateEnd[] = [];
    const connection = await connect(settingsFor(server, options, (certificate) => (ends = endsOf(certificate))));
    certificateEnds.set(connection, ends);
    if (socket) sockets.set(connection, socket);
    return connection;
  } catch (error) {
    destroySocket();
    throw error;
  } finally {
    stopCapturing();
    signal.removeEventListener("abort", destroySocket);
  }
}

/**
 * Destroys a socket, and before it the TLS socket that the library may have put on top, which ends on this event. The
 * other order would make a write fail with an error for which the library no longer listens, and that ends the process.
 */
function destroyWithTls(socket: Socket): void {
  if (socket.destroyed) return;
  socket.emit("close", false);
  socket.destroy();
}

function settingsFor(
  server: string,
  { name, timeoutMs, credentials, ca }: DialOptions,
  noteCertificate: (certificate: PeerCertificate) => void,
): ConnectionOptions {
  const { host, port, tls } = addressOf(server);
  // Left to itself, the library checks the certificate of a server at an IP address against "localhost".
  const identity = {
    ca,
    host,
    servername: isIP(host) ? "" : host,
    checkServerIdentity: (hostname: string, certificate: PeerCertificate): Error | undefined => {
      noteCertificate(certificate);
      return checkServerIdentity(hostname, certificate);
    },
  };
  return {
    servers: hostAndPort(host, port),
    name,
    timeout: timeoutMs,
    user: credentials?.user,
    pass: credentials?.password,
    // With `tls` set, a server that offers no TLS is refused before the password is sent.
    tls: tls || credentials || ca !== undefined ? identity : undefined,
    reconnect: false,
    resolve: false,
    ignoreClusterUpdates: true,
    noAsyncTraces: true,
  };
}

function connectionError(server: string, { credentials, ca }: DialOptions, error: unknown): DPaxosError {
  const shown = withoutLogins(server);
  const code = error instanceof Error && "code" in error ? String(error.code) : "";
  const denied = (cause: string): DPaxosError => new DeniedError(`the NATS server at ${shown} ${cause}`);
  if (code === "AUTHORIZATION_VIOLATION") {
    return denied(
      credentials
        ? `refuses user "${credentials.user}": the password is wrong, or the user is unknown there; check the credentials`
        : "asks for credentials, and none were given; name a credentials file",
    );
  }
  if (code === "SERVER_OPT_NA") {
    return denied("offers no TLS, which credentials, a CA and tls:// each ask for; secure it, or leave those out");
  }
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID") {
    return denied(`has a certificate for other hosts; add ${addressOf(server).host} with "dpaxos secure --host"`);
  }
  if (code === "CERT_HAS_EXPIRED" || code === "CERT_NOT_YET_VALID") {
    return denied('has a certificate that is not valid now; check the clocks, or renew it with "dpaxos secure"');
  }
  if (/CERT|UNABLE_TO_VERIFY|INVALID_CA/.test(code)) {
    return denied(
      ca === undefined
        ? `uses TLS with a certificate that this system does not trust; give the cluster's CA${credentials ? "" : " and credentials"}`
        : "has a certificate that the given CA has not signed; give this cluster's CA",
    );
  }
  return new UnavailableError(`${shown}: ${messageOf(error).toLowerCase().replaceAll("_", " ")}`);
}
