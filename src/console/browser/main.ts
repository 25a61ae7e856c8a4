import { Activity } from "./activity.js";
import { ApiError, get, token, urlOf } from "./api.js";
import { showGate, showOutage, showStatus } from "./banner.js";
import { byId } from "./dom.js";
import { sentenceOf } from "./format.js";
import { Inspector } from "./inspector.js";
import { KeyBrowser } from "./key-browser.js";
import { ClusterMap } from "./map.js";
import { readStatus, type Status } from "./model.js";
import { MoveTracker } from "./move-tracker.js";
import { Poller } from "./poller.js";
import { chosenName, Search } from "./search.js";

const statusPauseMs = 700;

const activity = new Activity();
const map = new ClusterMap();
const moves = new MoveTracker();
const search = new Search();
const keys = new KeyBrowser();
const inspector = new Inspector(draw);
let status: Status | undefined;

function draw(): void {
  if (!status) return;
  const { partition } = inspector;
  if (partition) activity.notePartition(partition);
  moves.show(partition, status.zones.length > 1 && chosenName() !== undefined);
  map.show(status, partition, moves.journey);
  inspector.show(status);
  search.show(partition);
}

function choose(name: string | undefined): void {
  activity.notePartition(undefined);
  inspector.choose(name);
  keys.choose(name);
}

async function look(signal: AbortSignal): Promise<number> {
  const isFirst = status === undefined;
  status = await get(urlOf("status"), readStatus, signal);
  if (isFirst) {
    search.start(status.role === "operator");
    choose(chosenName());
  }
  showStatus(status);
  activity.noteStatus(status);
  draw();
  return statusPauseMs;
}

function fail(error: unknown): void {
  if (!(error instanceof ApiError)) showOutage("The node that serves this page does not answer.");
  else if (error.status !== 401 && error.status !== 403) showOutage(sentenceOf(error));
  else {
    const isUnasked = error.status === 401 && token.get() === null;
    showGate(error.status === 401, isUnasked ? "It is kept in this tab, until the tab is closed." : sentenceOf(error));
    token.forget();
    status = undefined;
    poller.stop();
    search.stop();
    choose(undefined);
  }
}

// A reload leaves nothing of what the last token was shown.
byId("gate", HTMLFormElement).addEventListener("submit", (event) => {
  event.preventDefault();
  token.set(byId("token", HTMLInputElement).value.trim());
  location.reload();
});
byId("sign-out", HTMLElement).addEventListener("click", () => {
  token.forget();
  location.reload();
});
addEventListener("hashchange", () => {
  if (status) choose(chosenName());
});

const poller = new Poller(look, fail);
poller.restart();
