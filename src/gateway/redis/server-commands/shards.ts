/** The zone as a cluster client is shown it. Any node serves any key, so the slots only spread the clients' load. */
import { createHash } from "node:crypto";
import type { ByteString } from "../../../base/byte-string.js";
import { hashTagOf } from "../../../kv/redis/key-names.js";
import { nameOf } from "../../../model/node-id.js";
import type { Address } from "../../http/listener.js";
import type { RedisHost } from "../host.js";

export const slotCount = 16_384;

export interface Shard extends Address {
  id: string;
  isSelf: boolean;
  slots: [first: number, last: number];
}

/** Forty hexadecimal digits, as Redis Cluster names a node. */
export function clusterIdOf(name: string): string {
  return createHash("sha1").update(name).digest("hex");
}

/** The CRC-16 (XMODEM) of the key's tag, or of the whole key, modulo the number of slots. */
export function slotOf(key: ByteString): number {
  const text = hashTagOf(key) ?? key;
  let crc = 0;
  for (let at = 0; at < text.length; at++) {
    crc ^= text.charCodeAt(at) << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % slotCount;
}

/** The zone's ports that serve, each with an equal share of the slots. If there is none, this node has all. */
export function shardsOf(host: RedisHost): Shard[] {
  const member = host.member();
  const serving = (member?.cluster.topology.membersIn(member.cluster.zone) ?? []).flatMap((node) => {
    const state = member?.redis.ports.stateOf(node);
    return state?.isServing ? [{ name: nameOf(node), host: state.host, port: state.port }] : [];
  });
  const ports = serving.length > 0 ? serving : [{ name: host.name, ...host.advertised }];
  const firstSlotOf = (index: number): number => Math.round((index * slotCount) / ports.length);
  return ports.map(({ name, ...address }, index) => ({
    ...address,
    id: clusterIdOf(name),
    isSelf: name === host.name,
    slots: [firstSlotOf(index), firstSlotOf(index + 1) - 1],
  }));
}
