/** The console's entry point. It polls the cluster's status, and passes that to each part of the page. */
import { Activity } from "./activity.js";
import { get, token, urlOf } from "./api.js";
import { showSignIn, showOutage, showStatus } from "./banner.js";
import { byId } from "./dom.js";
import { ApiError, errorSentence } from "./errors.js";
import { Inspector } from "./inspector.js";
import { CollectionList } from "./collection-list.js";
import { KeyBrowser } from "./key-browser.js";
import { ClusterMap } from "./map.js";
import { readStatus, type Status } from "./model.js";
import { MoveTracker } from "./move-tracker.js";
import { chosenName, linkTo } from "./partition-links.js";
import { Poller } from "./poller.js";
import { Search } from "./search.js";
import { TopList } from "./top.js";

const statusPauseMs = 700;

const activity = new Activity();
const map = new ClusterMap();
const moves = new MoveTracker();
const search = new Search({ open, suggest });
const busiest = new TopList();
const keys = new KeyBrowser();
const collections = new CollectionList();
const inspector = new Inspector(draw);
let status: Status | undefined;

function draw(): void {
  if (!status) return;
  const { partition } = inspector;
  if (partition) activity.notePartition(partition);
  moves.show(partition, status.zones.length > 1 && chosenName() !== undefined);
  map.show(status, partition, moves.route);
  inspector.show(status);
  keys.setReachable(inspector.isReachable);
  search.show(partition);
  busiest.show();
}

function choose(name: string | undefined): void {
  activity.notePartition(undefined);
  inspector.choose(name);
  keys.choose(name, status?.role === "operator");
  collections.choose(name);
}

/** On a narrow screen the chosen partition's card is far below the list, so the page scrolls to it. */
function reveal(): void {
  const card = byId("partition-card", HTMLElement);
  const { top } = card.getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) card.scrollIntoView();
}

function open(name: string): void {
  if (name === chosenName()) reveal();
  else location.hash = linkTo(name);
}

/** Chooses a partition that the user has not asked for, and so leaves the page where it is. */
function suggest(name: string): void {
  history.replaceState(null, "", linkTo(name));
  choose(name);
}

async function pollStatus(signal: AbortSignal): Promise<number> {
  const isFirst = status === undefined;
  status = await get(urlOf("status"), readStatus, signal);
  if (isFirst) {
    search.start(status.role === "operator");
    busiest.start(status.role === "operator");
    choose(chosenName());
  }
  showStatus(status);
  activity.noteStatus(status);
  draw();
  if (isFirst && chosenName() !== undefined) reveal();
  return statusPauseMs;
}

function handlePollError(error: unknown): void {
  if (!(error instanceof ApiError) || (error.status !== 401 && error.status !== 403)) showOutage(errorSentence(error));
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
    busiest.stop();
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
  if (!status) return;
  choose(chosenName());
  reveal();
});
// A link to the partition that is chosen already changes nothing in the address.
addEventListener("click", ({ target }) => {
  if (target instanceof Element && target.closest("a[aria-current]")) reveal();
});

const poller = new Poller(pollStatus, handlePollError);
poller.restart();
