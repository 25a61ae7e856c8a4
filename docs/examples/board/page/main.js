// All of the page's use of dpaxos. The board is one partition, and a note is four keys: ID/color, ID/place, ID/text and
// ID/votes. So two people can move, edit and vote on one note at once.
import { connect } from "dpaxos/web";
import { Notes } from "./notes.js";
import { showLink, showProblem, showWrite, showZones } from "./panel.js";

const colors = ["yellow", "blue", "pink", "green"];
const { zones, rttMs } = await (await fetch("/zones")).json();
let client, boardZone;

async function token() {
  const response = await fetch("/token");
  if (!response.ok) throw new Error(`the server answered ${response.status}`);
  return response.text();
}

/** Writes, and shows how long that took. */
async function write(action, txn) {
  const { zone } = client;
  const startedAtMs = performance.now();
  try {
    const { ok, revision } = await client.partition("board").txn(txn);
    if (ok) showWrite({ action, zone, revision, tookMs: performance.now() - startedAtMs });
    return revision;
  } catch (error) {
    showProblem(error);
    return 0;
  }
}

/** A note's color never changes. The check on it keeps a late write from bringing back part of a deleted note. */
function change(action, { id, createdAt }, ...ops) {
  const checks = [{ key: `${id}/color`, revision: createdAt }];
  return write(action, { checks, ops: ops.map(({ field, ...op }) => ({ ...op, key: `${id}/${field}` })) });
}

const notes = new Notes(document.querySelector("#notes"), {
  place: (note, value) => change("Move", note, { op: "put", field: "place", value }),
  text: (note, value) => change("Edit", note, { op: "put", field: "text", value }),
  vote: (note) => change("Vote", note, { op: "increment", field: "votes" }),
  remove: (note) =>
    change("Delete", note, ...["color", "place", "text", "votes"].map((field) => ({ op: "delete", field }))),
});

/** Shows the board as it is, and then each change. The watch goes on by itself when a node dies or the board moves. */
async function follow(board) {
  const [list, entries] = [board.list({ follow: false }), []];
  for await (const entry of list) entries.push(entry);
  notes.showAll(entries);
  try {
    for await (const changes of board.watch({ afterRevision: list.revision }).batches()) notes.show(changes);
  } catch (error) {
    if (error.code !== "COMPACTED") throw error;
    await follow(board);
  }
}

/** Connects to the nodes of the zone that the address names, as a device there would. */
async function goToZone() {
  const chosen = () => zones.find(({ name }) => `#${name}` === location.hash) ?? zones[0];
  const zone = chosen();
  const next = await connect({ url: zone.urls, token });
  if (zone !== chosen()) return next.close();
  // The old client gets time to finish its writes.
  const before = client;
  setTimeout(() => before?.close(), 2000);
  client = next;
  showState();
  return follow(next.partition("board")).catch((error) => next === client && showProblem(error));
}

function showState() {
  if (!client) return;
  showLink(client);
  showZones({ zones, rttMs, yours: client.zone, boards: boardZone });
}

async function findBoard() {
  const description = await client
    ?.partition("board")
    .describe()
    .catch(() => undefined);
  boardZone = description?.leader.replace(/-\d+$/, "") ?? boardZone;
  setTimeout(findBoard, 300);
}

document.querySelector("#add").addEventListener("click", () => {
  const id = crypto.randomUUID();
  const color = colors[Math.floor(Math.random() * colors.length)];
  const place = JSON.stringify({ x: Math.random(), y: Math.random() });
  const ops = Object.entries({ color, place }).map(([field, value]) => ({ op: "put", key: `${id}/${field}`, value }));
  write("Add", { ops });
});

document.querySelector("#crash").addEventListener("click", async ({ currentTarget: button }) => {
  const label = button.textContent;
  Object.assign(button, { disabled: true, textContent: `${client.node} is down` });
  await fetch(`/crash?node=${client.node}`, { method: "POST" }).catch(showProblem);
  Object.assign(button, { disabled: false, textContent: label });
});

addEventListener("hashchange", () => goToZone().catch(showProblem));
goToZone().catch(showProblem);
setInterval(showState, 100);
findBoard();
