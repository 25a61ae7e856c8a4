/** Colours, type, controls and the page's columns. */
export const frameStyle = `
:root {
  color-scheme: dark;
  --back: #090d18; --card: #101728; --raised: #18213a; --line: #232e4b;
  --text: #e8edf9; --dim: #93a1c2; --faint: #7483a8;
  --leader: #ffc554; --intent: #38d9c0; --elect: #a995ff; --move: #62b5ff; --good: #5ade8c; --bad: #ff6b7a;
  --mono: ui-monospace, "SF Mono", Menlo, Consolas, "DejaVu Sans Mono", monospace;
}
* { box-sizing: border-box; margin: 0; }
[hidden] { display: none !important; }
body {
  height: 100vh; display: flex; flex-direction: column; background: var(--back); color: var(--text);
  font: 14px/1.45 Inter, system-ui, -apple-system, "Segoe UI", sans-serif;
}
ul, ol { list-style: none; padding: 0; }
a { color: var(--dim); text-decoration: none; }
a:hover { color: var(--text); }
:focus-visible { outline: 2px solid var(--move); outline-offset: -2px; }
button, input, select, textarea { font: inherit; color: inherit; border: 1px solid var(--line); border-radius: 8px; }
input, textarea { width: 100%; padding: 7px 11px; background: var(--back); }
input::placeholder { color: var(--faint); }
button { padding: 5px 11px; background: var(--raised); font-size: 13px; cursor: pointer; }
button:hover:not([aria-disabled]) { border-color: var(--move); }
button[aria-disabled] { opacity: .45; cursor: default; }
button.danger { border-color: var(--bad); color: var(--bad); }
select { margin: -3px 0; padding: 1px 4px; background: var(--raised); font-size: 12px; font-weight: 400; }

header { display: flex; flex-wrap: wrap; align-items: center; gap: 6px 14px; padding: 14px 20px; font-size: 13px; }
h1 { font-size: 19px; letter-spacing: -.02em; margin-left: -4px; }
h1 span { color: var(--dim); font-weight: 400; }
h1 span:not(:empty)::before { content: "/"; margin: 0 8px 0 3px; color: var(--faint); }
#viewer { margin-left: auto; color: var(--dim); }
.health {
  --tone: var(--dim); padding: 3px 12px; border-radius: 99px; color: var(--tone); font-weight: 500;
  background: color-mix(in srgb, var(--tone) 13%, transparent);
}
.health::before, .live::before {
  content: ""; display: inline-block; width: 7px; height: 7px; margin: 0 7px 1px 0; border-radius: 50%;
  background: currentColor;
}
.health.good { --tone: var(--good); }
.health.warning { --tone: var(--leader); }
.health.bad { --tone: var(--bad); }

main { flex: 1; min-height: 0; display: grid; grid-template-columns: 240px minmax(0, 1fr) 360px; gap: 12px; padding: 0 12px 12px; }
.column { display: flex; flex-direction: column; gap: 12px; min-height: 0; min-width: 0; overflow-y: auto; }
.card, .stage { border: 1px solid var(--line); border-radius: 14px; }
.card { display: flex; flex-direction: column; flex: none; gap: 10px; padding: 14px; background: var(--card); }
.card.fill { flex: 1 1 0; min-height: 200px; }
.card.log { flex: .7 1 0; min-height: 140px; }
#keys-card { min-height: 330px; }
.scroll { min-height: 0; overflow-y: auto; scrollbar-width: thin; scrollbar-color: var(--line) transparent; }
h2 { display: flex; justify-content: space-between; color: var(--dim); font-size: 11px; font-weight: 600; letter-spacing: .09em; text-transform: uppercase; }
h3 { font-size: 21px; line-height: 1.2; letter-spacing: -.02em; overflow-wrap: anywhere; }
.note { color: var(--dim); font-size: 13px; overflow-wrap: anywhere; }
.note.bad { color: var(--bad); }
.note:empty, h3:empty, #facts:empty { display: none; }
dialog { width: min(620px, 94vw); max-width: none; margin: auto; padding: 0; border: 0; background: none; color: inherit; }
dialog::backdrop { background: #04060cb8; }
dialog .card { padding: 20px; }
dialog h3 { max-height: 96px; font: 600 16px/1.4 var(--mono); white-space: pre-wrap; }
textarea { font: 13px/1.5 var(--mono); resize: vertical; }
.sign-in { width: min(460px, 92vw); margin: 18vh auto; padding: 26px; gap: 14px; }
#sign-in-fields { display: flex; gap: 8px; white-space: nowrap; }
.is-stale #map, .is-stale .column .card { opacity: .4; filter: grayscale(1); }

/* On a wide and low screen, such as a laptop's, the keys get a column of their own. */
@media (min-width: 1240px) and (max-height: 800px) {
  main {
    grid-template:
      "partitions stage partition keys" minmax(0, 5fr)
      "top stage partition keys" minmax(0, 1.4fr)
      "top stage activity keys" minmax(0, 1.6fr) / 230px minmax(0, 1fr) 300px 340px;
  }
  .column { display: contents; }
  .stage { grid-area: stage; }
  #partitions-card { grid-area: partitions; }
  #partitions-card:has(+ [hidden]) { grid-row-end: -1; }
  #top-card { grid-area: top; }
  #partition-card { grid-area: partition; overflow-y: auto; scrollbar-width: thin; }
  #activity-card { grid-area: activity; }
  #keys-card { grid-area: keys; }
  main .card.card, #keys-card { min-height: 0; }
}
@media (max-width: 1050px) {
  body { height: auto; }
  main { grid-template-columns: 1fr 1fr; }
  .stage { grid-column: 1 / -1; order: -1; }
  .stage #map { flex: none; height: min(70vh, 95vw); }
  .stage #problems { max-height: none; }
  .card.fill, .card.log { flex: none; min-height: 0; max-height: 420px; }
  #keys-card { min-height: 0; max-height: 85vh; }
  #partition-card { scroll-margin-top: 12px; }
}
@media (max-width: 640px) {
  main { grid-template-columns: minmax(0, 1fr); }
  .column { display: contents; }
  .card.log { order: 1; }
}
@media (prefers-reduced-motion: reduce) { * { animation: none !important; transition: none !important; } }
`;
