/** A call of every Redis command that names a key or a channel, so that a new one joins the tests of rights by itself. */
import { catalogOf } from "#dist/gateway/redis/server-commands/catalog.js";
import { serverCommandsByName } from "#dist/gateway/redis/server-commands/table.js";

/** The arguments of commands that refuse others before they reach the key, `K`. */
const special = {
  subscribe: "K",
  publish: "K m",
  object: "ENCODING K",
  sintercard: "1 K",
  ...Object.fromEntries(["zdiff", "zinter", "zunion", "zintercard"].map((name) => [name, "1 K"])),
  ...Object.fromEntries(["zdiffstore", "zinterstore", "zunionstore"].map((name) => [name, "K 1 K"])),
  lmpop: "1 K LEFT",
  zmpop: "1 K MIN",
  blmpop: "1 1 K LEFT",
  bzmpop: "1 1 K MIN",
};

function argumentsOf({ name, arity, keys: [first, last, step] }) {
  if (Object.hasOwn(special, name)) return special[name].split(" ");
  const isKey = (at) => at >= first && at <= (last < 0 ? Math.abs(arity) + last : last) && (at - first) % step === 0;
  return Array.from({ length: Math.abs(arity) - 1 }, (_, index) => (isKey(index + 1) ? "K" : "1"));
}

export function redisSamples(key) {
  return catalogOf([...serverCommandsByName.values()])
    .filter(({ name, keys, findKeys }) => (keys[0] > 0 || findKeys || name in special) && name !== "sunsubscribe")
    .map((entry) => [entry.name, ...argumentsOf(entry).map((word) => (word === "K" ? key : word))]);
}
