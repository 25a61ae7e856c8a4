/** The NATS subjects to which each role may publish and subscribe. */
import { anyClient, subjects } from "../wire/subjects.js";
import { answeringUser, type Role } from "./roles.js";

/** A user as NATS's configuration has it. Whatever its lists do not name is refused. */
export interface NatsUser {
  user: string;
  password: string;
  permissions: { publish: string[]; subscribe: string[] };
}

/** The NATS users that one credentials file stands for. `password` is the hash of its password. */
export function natsUsersOf(user: string, role: Role, password: string): NatsUser[] {
  if (role !== "peer") {
    const own = `${user}.*`;
    const publish = requestsOf(own, role);
    return [{ user, password, permissions: { publish, subscribe: [subjects.reply(own, "*")] } }];
  }
  const amongPeers = [subjects.peer("*", "*"), subjects.peerZone("*", "*"), subjects.peerAll("*")];
  const answering = { publish: [subjects.reply(anyClient, "*")], subscribe: requestsOf(anyClient, "operator") };
  return [
    { user, password, permissions: { publish: amongPeers, subscribe: amongPeers } },
    { user: answeringUser(user), password, permissions: answering },
  ];
}

function requestsOf(client: string, role: "client" | "operator"): string[] {
  const data = [subjects.request("client", "*", client), subjects.anyNode(client)];
  return role === "client" ? data : [...data, subjects.request("admin", "*", client)];
}
