/** A secured cluster of real processes, with the users `shop` and `billing`. */
import { join } from "node:path";
import { provision } from "#dist/security/provision.js";
import { commandLine } from "../chaos/command-line.js";
import { startCluster, until } from "../support/cluster.js";

export async function startTenantCluster() {
  const cluster = await startCluster({ secure: true, delay: false });
  const { testbed } = cluster;
  const dir = join(testbed.dir, "security");
  const fileOf = (user) => join(dir, "credentials", `${user}.json`);

  /** Does what `dpaxos secure` does, and has the NATS server load the result. */
  async function changeUsers(add, revoke) {
    await provision(testbed.config, dir, { add, revoke });
    process.kill(testbed.manifest().zones.local.pid, "SIGHUP");
  }

  const optionsOf = (user) => ({ ...testbed.connectOptions("local"), credentials: fileOf(user) });
  await changeUsers(["shop", "billing"].map((name) => ({ name, role: "client" })));
  // While the server reloads, it refuses a client that is connecting.
  await (await until(() => cluster.connect("local", optionsOf("billing")))).close();
  return {
    ...cluster,
    fileOf,
    changeUsers,
    command: commandLine(testbed),
    optionsOf,
  };
}
