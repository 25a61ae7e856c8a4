/** The page's header with the cluster's health, the list of problems, and the sign-in form. */
import { token } from "./api.js";
import { byId, html, redraw, setStates, setText } from "./dom.js";
import { counted } from "./format.js";
import type { Status } from "./model.js";

function showHealth(tone: string, text: string, problems: Omit<Status["problems"][number], "nodes">[]): void {
  const health = byId("health", HTMLElement);
  health.className = `health ${tone}`;
  setText(health, text);
  redraw(byId("problems", HTMLElement), problems, () =>
    problems.map(({ severity, message, remedy }) =>
      html("li", severity, html("b", "", message), " ", html("span", "", remedy)),
    ),
  );
}

export function showStatus({ cluster, node, role, nodes, zones, problems }: Status): void {
  document.title = `${cluster} · dpaxos`;
  setText(byId("cluster", HTMLElement), cluster);
  setText(byId("viewer", HTMLElement), `Seen from ${node}, as ${role}`);
  byId("sign-out", HTMLElement).hidden = token.get() === null;
  setStates(document.body, { stale: false });
  const up = nodes.filter(({ state }) => state === "up").length;
  const tone = problems.some(({ severity }) => severity === "fault") ? "bad" : problems.length > 0 ? "warning" : "good";
  showHealth(tone, `${up} of ${counted(nodes.length, "node")} up in ${counted(zones.length, "zone")}`, problems);
}

export function showOutage(message: string): void {
  setStates(document.body, { stale: true });
  const remedy = "The console keeps trying. Every node serves it, so another one may do.";
  showHealth("bad", "Out of touch", [{ severity: "fault", message, remedy }]);
}

export function showSignIn(asksForToken: boolean, note: string): void {
  showHealth("", "Locked", []);
  byId("console", HTMLElement).hidden = true;
  byId("sign-in", HTMLElement).hidden = false;
  byId("sign-in-fields", HTMLElement).hidden = !asksForToken;
  setText(byId("sign-in-title", HTMLElement), asksForToken ? "This node asks for a token" : "This node shows no data");
  setText(byId("sign-in-note", HTMLElement), note);
  byId("token", HTMLElement).focus();
}
