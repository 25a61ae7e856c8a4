// Draws the panel beside the board: the zones, and the time of each write.

const $ = (selector) => document.querySelector(selector);
const titled = (name) => name[0].toUpperCase() + name.slice(1);
const [barsMax, rowsMax] = [60, 6];
let shownZones, problemTimer;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function showLink({ connected, node }) {
  const text = connected ? node : "Reconnecting";
  if ($("#link").textContent !== text) $("#link").textContent = text;
  $("#link").className = connected ? "is-live" : "";
}

export function showZones({ zones, rttMs, yours, boards }) {
  if (boards === undefined || shownZones === `${yours} ${boards}`) return;
  shownZones = `${yours} ${boards}`;
  if (!$("#zones a")) {
    const linkTo = ({ name }) =>
      element("a", { href: `#${name}` }, element("i"), element("b", {}, titled(name)), element("span"));
    $("#zones").append(...zones.map(linkTo));
  }
  const distanceOf = (zone) => rttMs[zone]?.[boards] ?? rttMs[boards]?.[zone];
  zones.forEach(({ name }, index) => {
    const link = $("#zones").children[index];
    link.ariaCurrent = name === yours ? "true" : null;
    link.className = name === boards ? "has-board" : "";
    link.lastChild.textContent = name === boards ? "has the board" : `${distanceOf(name)} ms away`;
  });
  $("#story").className = yours === boards ? "near" : "far";
  $("#story").textContent =
    yours === boards
      ? `The board is with you in ${titled(yours)}, so your writes stay local.`
      : `The board is in ${titled(boards)}. Keep writing, and it will follow you.`;
}

export function showWrite({ action, zone, revision, tookMs }) {
  const className = tookMs < 60 ? "near" : "far";
  const time = tookMs.toFixed(tookMs < 10 ? 1 : 0);
  $("#latency").className = className;
  $("#latency b").textContent = time;
  $("#latency span").textContent = `from ${titled(zone)}`;
  const bar = element("i", { className, title: `${time} ms from ${titled(zone)}` });
  bar.style.height = `${Math.min(100, 2 + tookMs / 2.2)}%`;
  $("#chart").append(bar);
  if ($("#chart").children.length > barsMax) $("#chart").firstChild.remove();
  const cells = [action, `revision ${revision}`].map((text) => element("span", {}, text));
  $("#writes").prepend(element("li", {}, ...cells, element("b", { className }, `${time} ms`)));
  $("#writes").children[rowsMax]?.remove();
}

export function showProblem({ message }) {
  Object.assign($("#problem"), { hidden: false, textContent: message });
  clearTimeout(problemTimer);
  problemTimer = setTimeout(() => ($("#problem").hidden = true), 6000);
}
