// A multiplayer room. Two players grab one sword at once, and agree on who got it, because both read one order of events.
import { startCluster } from "dpaxos/embedded";

const cluster = await startCluster();

async function enter(name) {
  const client = await cluster.connect();
  return client.partition("room/7").join("players", { member: name });
}

/** Works out the game from the events alone, until this player has left. */
async function follow(player) {
  const story = [];
  const owners = new Map();
  for await (const event of player) {
    if (event.type === "view") {
      story.push(`in the room: ${event.members.join(", ") || "no one"}`);
      continue;
    }
    const { grab } = event.json();
    if (!owners.has(grab)) owners.set(grab, event.from);
    story.push(`${event.from} ${owners.get(grab) === event.from ? "gets" : "is too late for"} the ${grab}`);
  }
  return `${player.member} saw: ${story.join("; ")}`;
}

const players = [await enter("ann"), await enter("bob")];
const stories = Promise.all(players.map(follow));

await Promise.all(players.map((player) => player.send(JSON.stringify({ grab: "sword" }))));
for (const player of players) await player.leave();

for (const story of await stories) console.log(story);
await cluster.close();
