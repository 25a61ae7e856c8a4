/** The console's entry point. It polls the cluster's status, and passes that to each part of the page. */
import { Activity } from "./activity.js";
import { ApiError, get, token, urlOf } from "./api.js";
import { showSignIn, showOutage, showStatus } from "./banner.js";
import { byId } from "./dom.js";
import { errorSentence } from "./format.js";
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
  map.show(status, partition, moves.route);
  inspector.show(status);
  search.show(partition);
}

function choose(name: string | undefined): void {
  activity.notePartition(undefined);
  inspector.choose(name);
  keys.choose(name);
}

async function pollStatus(signal: AbortSignal): Promise<number> {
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

function handlePollError(error: unknown): void {
  if (!(error instanceof ApiError)) showOutage("The node that serves this page does not answer.");
  else if (error.status !== 401 && error.status !== 403) showOutage(errorSentence(error));
  else {
    const isFirstVisit = error.status === 401 && token.get() === null;
    showSignIn(
      error.status === 401,
      isFirstVisit ? "It is kept in this tab, until the tab is closed." : errorSentence(error),
    );
    token.forget();
    status = undefined;
    poller.stop();
    search.stop();
    choose(undefined);
  }
}

// Signing in or out reloads the page, so that nothing remains of what the previous token could see.
byId("sign-in", HTMLFormElement).addEventListener("submit", (event) => {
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

const poller = new Poller(pollStatus, handlePollError);
poller.restart();
