import { commandLine } from "./command-line.js";

/**
 * Makes one user after another, and sends its token to every node over HTTP. No node may ever serve it another's partition.
 * Once its grant is revoked, a node that has refused it for that must go on refusing.
 */
export async function runTenants({ testbed, recorder, random, signal }) {
  const run = commandLine(testbed);
  const command = async (...words) => {
    const { status, stdout, stderr } = await run(["user", ...words]);
    if (status === 2 || status === 70) recorder.fail(`user ${words[0]} ends with ${status}: ${stderr}`);
    recorder.count(`user ${words[0]}`, status === 0 ? "ok" : "UNAVAILABLE");
    return status === 0 ? stdout.trim() : undefined;
  };
  const nodes = testbed.config.zones.flatMap((zone) => zone.nodes);
  /** The status of a read at each node, or 0 where none comes. */
  const statusesOf = (token, partition) =>
    Promise.all(
      nodes.map((node) =>
        fetch(`${testbed.httpUrl(node)}/v1/partitions/${partition}/keys?timeoutMs=2000&follow=false`, {
          headers: { authorization: `Bearer ${token}` },
          signal: AbortSignal.timeout(3000),
        }).then(
          async (response) => (await response.body.cancel(), response.status),
          () => 0,
        ),
      ),
    );

  for (let turn = 0; await random.pause(3000, 10_000, signal), !signal.aborted; turn++) {
    const user = `tenant${turn}`;
    recorder.note("user grant", user);
    if ((await command("grant", user, "read", "follow")) === undefined) continue;
    if (turn % 3 === 2) await command("rotate-keys");
    const token = await command("token", user);
    if (token === undefined) continue;
    if ((await statusesOf(token, "follow")).includes(403)) recorder.fail(`${user} is refused what it was granted`);
    if ((await statusesOf(token, "forbidden")).includes(200)) recorder.fail(`${user} is served another's partition`);
    recorder.note("user revoke", user);
    if ((await command("revoke", user, "follow")) === undefined) continue;
    const first = await statusesOf(token, "follow");
    const pids = nodes.map((node) => testbed.manifest().nodes[node].pid);
    await random.pause(500, 2000, signal);
    for (const [index, status] of (await statusesOf(token, "follow")).entries()) {
      const isSameProcess = testbed.manifest().nodes[nodes[index]].pid === pids[index];
      if (first[index] === 403 && status === 200 && isSameProcess)
        recorder.fail(`${nodes[index]} serves ${user} again`);
      recorder.count("revoked read", status === 403 ? "DENIED" : status === 200 ? "ok" : "UNAVAILABLE");
    }
  }
}
