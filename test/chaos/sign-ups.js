const namesMax = 200;
const finalTimeoutMs = 60_000;

/**
 * Signs users up under generated names in any zone, and moves or deletes some. Returns a check for the healed cluster: each
 * acknowledged write is there, and the list of partitions has the names that exist and none that was deleted.
 */
export async function runSignUps({ clients, recorder, random, signal }) {
  const [kept, deleted] = [[], []];
  const anyClient = () => random.pick([...clients.values()]);
  const attempt = async (kind, call) =>
    (await recorder.attempt({ partition: "a generated name", kind, codes: ["CONFLICT"] }, call)).result;
  while ((await random.pause(500, 3000, signal), !signal.aborted)) {
    const user = await attempt("sign up", () => anyClient().newPartition({ prefix: "signed/", follow: false }));
    if (!user || !(await attempt("put", () => user.put("name", user.name)))) continue;
    const fate = kept.length < namesMax ? random.pick(["stay", "stay", "move", "destroy"]) : "destroy";
    if (fate === "move") await attempt("move", () => user.moveTo(anyClient().zone));
    if (fate !== "destroy") kept.push(user.name);
    else if (await attempt("destroy", () => user.destroy())) deleted.push(user.name);
  }
  return async () => {
    const client = anyClient();
    const options = { timeoutMs: finalTimeoutMs, follow: false };
    for (const name of [...kept, ...deleted]) {
      const found = (await client.partition(name).get("name", options))?.text();
      if (found !== (kept.includes(name) ? name : undefined)) recorder.fail(`${name} has ${found} as its name`);
    }
    const listed = new Set();
    for await (const { name } of client.partitions({ ...options, prefix: "signed/" })) listed.add(name);
    for (const name of kept) if (!listed.has(name)) recorder.fail(`${name} is not listed`);
    for (const name of deleted) if (listed.has(name)) recorder.fail(`${name} is deleted, and still listed`);
  };
}
