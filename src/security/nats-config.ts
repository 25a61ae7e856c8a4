/** The text of NATS's configuration files, for the testbed and for real hosts alike. */
import { join } from "node:path";
import type { NatsUser } from "./permissions.js";

/** One server's addresses, each as HOST:PORT. */
export interface ServerPlan {
  zone: string;
  name: string;
  listen: string;
  monitor: string;
  route: Listener;
  gateway: Listener;
}

interface Listener {
  listen: string;
  /** Where the other servers reach it. */
  advertise: string;
}

const quoted = (text: string): string => JSON.stringify(text);
const list = (texts: string[]): string => `[${texts.map(quoted).join(", ")}]`;
const textOf = (lines: string[]): string => `${lines.join("\n")}\n`;
const block = (name: string, lines: string[]): string[] => [`${name} {`, ...lines.map((line) => `  ${line}`), "}"];

/**
 * The configuration of `server`, where `all` are the servers of every zone. NATS's limits keep their defaults, since
 * dpaxos must work within those. `securityDir` is the path from this file to the folder of `security.conf`; without it,
 * the server is open to all.
 */
export function serverConfig(server: ServerPlan, all: ServerPlan[], securityDir?: string): string {
  const include = (file: string): string[] =>
    securityDir === undefined ? [] : [`include ${quoted(join(securityDir, file))}`];
  const zones = [...new Set(all.map(({ zone }) => zone))];
  const urls = (zone: string, kind: "route" | "gateway"): string =>
    list(all.filter((each) => each.zone === zone).map((each) => `nats://${each[kind].advertise}`));
  const listener = (kind: "route" | "gateway"): string[] => [
    `name: ${quoted(server.zone)}`,
    `listen: ${quoted(server[kind].listen)}`,
    `advertise: ${quoted(server[kind].advertise)}`,
    ...include("tls.conf"),
  ];

  const lines = [
    `server_name: ${quoted(server.name)}`,
    `listen: ${quoted(server.listen)}`,
    `http: ${quoted(server.monitor)}`,
    ...include("security.conf"),
  ];
  if (all.length > zones.length) {
    lines.push("# Servers turn from one that hangs within seconds, not minutes.", 'ping_interval: "1s"', "ping_max: 3");
  }
  if (all.some((other) => other.name !== server.name && other.zone === server.zone)) {
    lines.push(...block("cluster", [...listener("route"), `routes: ${urls(server.zone, "route")}`]));
  }
  if (zones.length > 1) {
    const remotes = zones.map((zone) => `  { name: ${quoted(zone)}, urls: ${urls(zone, "gateway")} }`);
    lines.push(...block("gateway", [...listener("gateway"), "gateways: [", ...remotes, "]"]));
  }
  return textOf(lines);
}

/** `dir` is where the server finds the files, since NATS reads a relative path from its working directory. */
export function tlsConfig(dir: string): string {
  return textOf([
    "# Include this in the cluster and gateway blocks. There, NATS admits only servers that the CA has signed.",
    ...block("tls", [
      `cert_file: ${quoted(join(dir, "server.pem"))}`,
      `key_file: ${quoted(join(dir, "server-key.pem"))}`,
      `ca_file: ${quoted(join(dir, "ca.pem"))}`,
      // This is also how long a gateway that dials a hung server waits before it tries the next.
      "timeout: 2",
    ]),
  ]);
}

export function securityConfig(users: NatsUser[]): string {
  const entries = users.flatMap(({ user, password, permissions }) => [
    "{",
    `  user: ${quoted(user)}`,
    `  password: ${quoted(password)}`,
    ...block("permissions", [`publish: ${list(permissions.publish)}`, `subscribe: ${list(permissions.subscribe)}`]).map(
      (line) => `  ${line}`,
    ),
    "}",
  ]);
  return textOf([
    "# Include this at the top level of every server's configuration. `dpaxos secure` writes it afresh each time.",
    'include "tls.conf"',
    ...block("authorization", ["timeout: 5", "users: [", ...entries.map((line) => `  ${line}`), "]"]),
  ]);
}
