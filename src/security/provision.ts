/**
 * `dpaxos secure`: creates or updates a folder of certificates, credentials and NATS configuration. Existing secrets
 * are kept.
 */
import { isIP } from "node:net";
import { isAbsolute, join } from "node:path";
import { z } from "zod";
import type { ClusterConfig } from "../model/cluster-config.js";
import { quote } from "../base/text.js";
import { addressOf } from "../cluster/file/server-url.js";
import { InvalidArgumentError } from "../base/errors.js";
import { parseSecretJson } from "./access.js";
import * as certificates from "./certificates.js";
import { credentialsFile, SecurityDirectory } from "./security-directory.js";
import { securityConfig, serverConfig, tlsConfig, type ServerPlan } from "./nats-config.js";
import { natsUsersOf } from "./permissions.js";
import { defaultPortStep, planServers } from "./server-plan.js";
import { changeUsers, userSchema, type User, type UserChanges } from "./users.js";

/** `hosts`, `natsDir` and `portStep` are remembered, so a later run need not repeat them. */
export interface ProvisionOptions extends UserChanges {
  /** Names and addresses for the certificate, beside those in the cluster file. */
  hosts?: string[];
  /** Where the servers find what is written to `nats/`. Default: there. */
  natsDir?: string;
  portStep?: number;
}

export interface Provision {
  dir: string;
  users: Pick<User, "name" | "role">[];
  hosts: string[];
  /** When the servers' certificate or the CA's expires, whichever is earlier. */
  expires: string;
  servers: { name: string; file: string }[];
  changed: string[];
}

const stateSchema = z.object({
  cluster: z.string(),
  hosts: z.array(z.string()),
  natsDir: z.string().optional(),
  portStep: z.int().positive(),
  users: z.array(userSchema),
});
type State = z.infer<typeof stateSchema>;

/** The names by which a node may reach a server on its own host. */
const localHosts = ["localhost", "127.0.0.1", "::1"];

/** Bad input is refused before anything is written. */
export async function provision(
  config: ClusterConfig,
  dir: string,
  options: ProvisionOptions = {},
): Promise<Provision> {
  const folder = new SecurityDirectory(dir);
  const before = readState(folder, config.name);
  const { users, issued } = changeUsers(before?.users, options);
  const { natsDir = before?.natsDir, portStep = before?.portStep ?? defaultPortStep } = options;
  if (natsDir !== undefined && !isAbsolute(natsDir)) {
    throw new InvalidArgumentError(`--nats-dir must be an absolute path, such as /etc/nats, not ${quote(natsDir)}`);
  }
  const addedHosts = checkHosts([...(before?.hosts ?? []), ...(options.hosts ?? [])]);
  const listedHosts = config.zones.flatMap(({ nats }) => nats.map((url) => addressOf(url).host));
  const hosts = checkHosts([...localHosts, ...listedHosts, ...addedHosts]);
  const servers = planServers(config, portStep);

  const expires = await writeCertificates(folder, config.name, hosts, before === undefined);
  for (const name of options.revoke ?? []) folder.remove(credentialsFile(name));
  for (const credentials of issued) folder.write(credentialsFile(credentials.user), jsonOf(credentials), "secret");
  const state: State = { cluster: config.name, hosts: addedHosts, natsDir, portStep, users };
  folder.write("state.json", jsonOf(state), "secret");
  writeConfigs(folder, state, servers);
  return {
    dir: folder.path,
    users: users.map(({ name, role }) => ({ name, role })),
    hosts,
    expires: expires.toISOString(),
    servers: servers.map((server) => ({ name: server.name, file: configFile(server) })),
    changed: [...new Set(folder.changed)],
  };
}

function readState(folder: SecurityDirectory, cluster: string): State | undefined {
  const text = folder.read("state.json");
  const remedy = "restore it, or start afresh in another --dir";
  if (text === undefined) {
    if (folder.read(join("nats", "security.conf")) === undefined) return undefined;
    throw new InvalidArgumentError(`${folder.pathOf("state.json")}, which lists the users, is missing; ${remedy}`);
  }
  const { data: state } = stateSchema.safeParse(parseSecretJson(text));
  if (state === undefined) throw new InvalidArgumentError(`${folder.pathOf("state.json")} is damaged; ${remedy}`);
  if (state.cluster === cluster) return state;
  throw new InvalidArgumentError(
    `${folder.path} holds the secrets of cluster "${state.cluster}", not of "${cluster}"; choose another --dir`,
  );
}

function checkHosts(given: string[]): string[] {
  const hosts = [...new Set(given.map((host) => host.toLowerCase()))].sort();
  const bad = hosts.find((host) =>
    isIP(host) ? host.includes("%") : !/^(\*\.)?[\w-]{1,63}(\.[\w-]{1,63})*$/.test(host),
  );
  if (bad === undefined) return hosts;
  throw new InvalidArgumentError(
    `a host must be an IP address or a name such as nats.example or *.nats.example, with no port, not ${quote(bad)}`,
  );
}

/** Creates or renews the certificates as needed, and returns the earlier of their expiry dates. */
async function writeCertificates(
  folder: SecurityDirectory,
  cluster: string,
  hosts: string[],
  isNew: boolean,
): Promise<Date> {
  if (isNew && folder.read("ca-key.pem") === undefined && folder.read("ca.pem") === undefined) {
    const key = certificates.createKey();
    const certificate = await certificates.createAuthority(cluster, key);
    folder.write("ca-key.pem", key, "secret");
    folder.write("ca.pem", certificate, "public");
  }
  // During a rotation the bundle has two authorities, and the key says which of them signs.
  const [bundle = "", key = ""] = [folder.read("ca.pem"), folder.read("ca-key.pem")];
  const certificate = certificates.certificateOf(key, bundle);
  if (certificate === undefined) {
    throw new InvalidArgumentError(
      `ca.pem and ca-key.pem in ${folder.path} are missing, damaged or no pair; restore them, or start afresh in another --dir`,
    );
  }
  const authority = { certificate, key };
  folder.write("ca-key.pem", key, "secret");
  folder.write(join("nats", "ca.pem"), bundle, "public");

  const [keyFile, certificateFile] = [join("nats", "server-key.pem"), join("nats", "server.pem")];
  let serverKey = folder.read(keyFile) ?? "";
  let server = certificates.certificateOf(serverKey, folder.read(certificateFile) ?? "");
  if (server === undefined) serverKey = certificates.createKey();
  if (server === undefined || !certificates.isCurrent(server, authority, hosts)) {
    server = await certificates.issueServerCertificate(authority, serverKey, hosts);
    folder.write(certificateFile, server, "public");
  }
  folder.write(keyFile, serverKey, "secret");
  return new Date(Math.min(...[server, certificate].map((each) => certificates.expiryOf(each).getTime())));
}

function writeConfigs(folder: SecurityDirectory, { natsDir, users }: State, servers: ServerPlan[]): void {
  const natsUsers = users.flatMap(({ name, role, hash }) => natsUsersOf(name, role, hash));
  folder.write(join("nats", "tls.conf"), tlsConfig(natsDir ?? folder.pathOf("nats")), "public");
  folder.write(join("nats", "security.conf"), securityConfig(natsUsers), "secret");
  for (const server of servers) folder.write(configFile(server), serverConfig(server, servers, "."), "public");
  const current = servers.map(configFile);
  for (const file of folder.list("nats")) {
    if (/\.\d+\.conf$/.test(file) && !current.includes(file)) folder.remove(file);
  }
}

function configFile({ name }: ServerPlan): string {
  return join("nats", `${name}.conf`);
}

function jsonOf(value: object): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}
