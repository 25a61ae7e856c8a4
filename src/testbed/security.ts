import { readFileSync } from "node:fs";
import type { ClusterConfig } from "../model/cluster-config.js";
import { credentialsFile, SecurityDirectory } from "../security/security-directory.js";
import { roles, type Role } from "../security/roles.js";
import type { ProxyKeys } from "./links/proxy-tls.js";

/** The paths of a secure testbed's CA and of each role's credentials. */
export type SecurityFiles = Record<"ca" | Role, string>;

/** Writes certificates and credentials into `dir`, as `dpaxos secure` does. The file's server addresses are ignored. */
export async function secureTestbed(
  config: ClusterConfig,
  dir: string,
): Promise<{ files: SecurityFiles; keys: ProxyKeys }> {
  const { provision } = await import("../security/provision.js");
  const zones = config.zones.map((zone) => ({ ...zone, nats: [] }));
  await provision({ ...config, zones }, dir, { add: roles.map((role) => ({ name: role, role })) });
  const directory = new SecurityDirectory(dir);
  const of = (role: Role): string => directory.pathOf(credentialsFile(role));
  const read = (file: string): string => readFileSync(directory.pathOf(`nats/${file}`), "utf8");
  return {
    files: { ca: directory.pathOf("ca.pem"), peer: of("peer"), client: of("client"), operator: of("operator") },
    keys: { ca: read("ca.pem"), cert: read("server.pem"), key: read("server-key.pem") },
  };
}
