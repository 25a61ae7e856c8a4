/** The cards on both sides of the map. */
export const panelStyle = `
.links { margin: 0 -6px; }
.links a { display: flex; align-items: baseline; gap: 8px; padding: 5px 9px; border-radius: 8px; color: var(--text); }
.links a:hover { background: var(--raised); }
.links a[aria-current] { background: var(--raised); color: var(--leader); font-weight: 600; }
.links bdi { flex: 1; min-width: 0; }
.links small { max-width: 45%; color: var(--dim); font-size: 12px; font-weight: 400; font-variant-numeric: tabular-nums; }
.links bdi, :is(#keys, #collections) .key { white-space: pre-wrap; overflow-wrap: anywhere; }
.links small, :is(#keys, #collections) .value { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
#top a { padding-block: 3px; font-size: 13px; }

#activity li { position: relative; padding: 0 0 10px 17px; font-size: 12.5px; overflow-wrap: anywhere; animation: arrive .5s; }
#activity li::before { content: ""; position: absolute; left: 1px; top: 6px; width: 7px; height: 7px; border-radius: 50%; background: var(--tone, var(--faint)); }
#activity time { display: block; color: var(--faint); font-size: 11px; font-variant-numeric: tabular-nums; }
#activity .good { --tone: var(--good); }
#activity .bad { --tone: var(--bad); }
#activity .moving { --tone: var(--move); }
#activity .leader { --tone: var(--leader); }
#activity .elect { --tone: var(--elect); }
@keyframes arrive { from { opacity: 0; transform: translateY(-6px); } }

.figures { display: grid; grid-template-columns: repeat(3, 1fr); gap: 8px; margin-bottom: 12px; }
.figures p { padding: 7px 10px; border-radius: 9px; background: var(--raised); color: var(--dim); font-size: 11.5px; }
.figures b { display: block; color: var(--text); font-size: 16px; font-weight: 600; font-variant-numeric: tabular-nums; }
dl { display: grid; grid-template-columns: 84px minmax(0, 1fr); gap: 7px 8px; align-items: baseline; font-size: 13px; }
dt { color: var(--dim); }
dd { display: flex; flex-wrap: wrap; gap: 4px; }
.chip {
  --tone: var(--dim); padding: 1px 8px; border-radius: 6px; color: var(--tone); font-size: 12.5px; font-weight: 500;
  background: color-mix(in srgb, var(--tone) 13%, transparent); overflow-wrap: anywhere;
}
.chip.leader { --tone: var(--leader); }
.chip.intent { --tone: var(--intent); }
.chip.elect { --tone: var(--elect); }
.chip.copy { --tone: var(--move); }
#mover { display: grid; gap: 8px; padding-top: 12px; border-top: 1px solid var(--line); }
.targets { display: flex; flex-wrap: wrap; gap: 6px; }

.live { color: var(--good); }
.is-outdated .live { color: var(--leader); }
.is-outdated :is(#keys, #collections) { opacity: .5; }
:is(#keys, #collections) { margin: 0 -6px; font: 12px/1.5 var(--mono); }
:is(#keys, #collections) details { border-radius: 7px; }
:is(#keys, #collections) details:hover, :is(#keys, #collections) details[open] { background: var(--raised); }
:is(#keys, #collections) summary { display: grid; grid-template-columns: minmax(0, 1fr) minmax(0, 1.15fr) auto; gap: 10px; padding: 5px 8px; cursor: pointer; }
:is(#keys, #collections) summary::-webkit-details-marker { display: none; }
:is(#keys, #collections) .value { color: var(--dim); }
:is(#keys, #collections) small { color: var(--faint); font-size: 11px; }
:is(#keys, #collections) pre { max-height: 220px; padding: 2px 8px 8px; overflow-y: auto; font: inherit; white-space: pre-wrap; overflow-wrap: anywhere; }
:is(#keys, #collections) .whole-value { color: var(--intent); }
#keys .is-hex { white-space: pre; }
.actions { display: flex; flex-wrap: wrap; gap: 5px; padding: 2px 8px 6px; }
.actions button { padding: 2px 8px; background: var(--card); font: 12px/1.5 Inter, system-ui, sans-serif; }
#collections-part:not([hidden]) { display: flex; flex-direction: column; flex: 1 1 auto; gap: 10px; min-height: 80px; }
#keys .fresh { animation: fresh 1.6s; }
@keyframes fresh { from { background: color-mix(in srgb, var(--intent) 28%, transparent); } }
.pager { display: flex; justify-content: space-between; margin-top: auto; }
`;
