/** Brings a directory of certificates, credentials and NATS configuration up to date, and keeps the secrets in it. */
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
  /** When the servers' certificate, or else the CA, ends. */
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

/** A node beside its server may reach it by these. */
const localHosts = ["localhost", "127.0.0.1", "::1"];

/** Bad input is refused before anything is written. */
export async function provision(
  config: ClusterConfig,
  dir: string,
  options: ProvisionOptions = {},
): Promise<Provision> {
  const directory = new SecurityDirectory(dir);
  const before = readState(directory, config.name);
  const { users, issued } = changeUsers(before?.users, options);
  const { natsDir = before?.natsDir, portStep = before?.portStep ?? defaultPortStep } = options;
  if (natsDir !== undefined && !isAbsolute(natsDir)) {
    throw new InvalidArgumentError(`--nats-dir must be an absolute path, such as /etc/nats, not ${quote(natsDir)}`);
  }
  const addedHosts = checkHosts([...(before?.hosts ?? []), ...(options.hosts ?? [])]);
  const listedHosts = config.zones.flatMap(({ nats }) => nats.map((url) => addressOf(url).host));
  const hosts = checkHosts([...localHosts, ...listedHosts, ...addedHosts]);
  const servers = planServers(config, portStep);

  const expires = await writeCertificates(directory, config.name, hosts, before === undefined);
  for (const name of options.revoke ?? []) directory.remove(credentialsFile(name));
  for (const credentials of issued) directory.write(credentialsFile(credentials.user), jsonOf(credentials), "secret");
  const state: State = { cluster: config.name, hosts: addedHosts, natsDir, portStep, users };
  directory.write("state.json", jsonOf(state), "secret");
  writeConfigs(directory, state, servers);
  return {
    dir: directory.path,
    users: users.map(({ name, role }) => ({ name, role })),
    hosts,
    expires: expires.toISOString(),
    servers: servers.map((server) => ({ name: server.name, file: configFile(server) })),
    changed: [...new Set(directory.changed)],
  };
}

function readState(directory: SecurityDirectory, cluster: string): State | undefined {
  const text = directory.read("state.json");
  const remedy = "restore it, or start afresh in another --dir";
  if (text === undefined) {
    if (directory.read(join("nats", "security.conf")) === undefined) return undefined;
    throw new InvalidArgumentError(`${directory.pathOf("state.json")}, which lists the users, is missing; ${remedy}`);
  }
  const { data: state } = stateSchema.safeParse(parseSecretJson(text));
  if (state === undefined) throw new InvalidArgumentError(`${directory.pathOf("state.json")} is damaged; ${remedy}`);
  if (state.cluster === cluster) return state;
  throw new InvalidArgumentError(
    `${directory.path} holds the secrets of cluster "${state.cluster}", not of "${cluster}"; choose another --dir`,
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

/** Returns when the certificates end. */
async function writeCertificates(
  directory: SecurityDirectory,
  cluster: string,
  hosts: string[],
  isNew: boolean,
): Promise<Date> {
  if (isNew && directory.read("ca-key.pem") === undefined && directory.read("ca.pem") === undefined) {
    const key = certificates.createKey();
    const certificate = await certificates.createAuthority(cluster, key);
    directory.write("ca-key.pem", key, "secret");
    directory.write("ca.pem", certificate, "public");
  }
  // During a rotation the bundle has two authorities, and the key says which of them signs.
  const [bundle = "", key = ""] = [directory.read("ca.pem"), directory.read("ca-key.pem")];
  const certificate = certificates.certificateOf(key, bundle);
  if (certificate === undefined) {
    throw new InvalidArgumentError(
      `ca.pem and ca-key.pem in ${directory.path} are missing, damaged or no pair; restore them, or start afresh in another --dir`,
    );
  }
  const authority = { certificate, key };
  directory.write("ca-key.pem", key, "secret");
  directory.write(join("nats", "ca.pem"), bundle, "public");

  const [keyFile, certificateFile] = [join("nats", "server-key.pem"), join("nats", "server.pem")];
  let serverKey = directory.read(keyFile) ?? "";
  let server = certificates.certificateOf(serverKey, directory.read(certificateFile) ?? "");
  if (server === undefined) serverKey = certificates.createKey();
  if (server === undefined || !certificates.isCurrent(server, authority, hosts)) {
    server = await certificates.issueServerCertificate(authority, serverKey, hosts);
    directory.write(certificateFile, server, "public");
  }
  directory.write(keyFile, serverKey, "secret");
  return new Date(Math.min(...[server, certificate].map((each) => certificates.expiryOf(each).getTime())));
}

function writeConfigs(directory: SecurityDirectory, { natsDir, users }: State, servers: ServerPlan[]): void {
  const natsUsers = users.flatMap(({ name, role, hash }) => natsUsersOf(name, role, hash));
  directory.write(join("nats", "tls.conf"), tlsConfig(natsDir ?? directory.pathOf("nats")), "public");
  directory.write(join("nats", "security.conf"), securityConfig(natsUsers), "secret");
  for (const server of servers) directory.write(configFile(server), serverConfig(server, servers, "."), "public");
  const current = servers.map(configFile);
  for (const file of directory.list("nats")) {
    if (/\.\d+\.conf$/.test(file) && !current.includes(file)) directory.remove(file);
  }
}

function configFile({ name }: ServerPlan): string {
  return join("nats", `${name}.conf`);
}

function jsonOf(value: object): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}
