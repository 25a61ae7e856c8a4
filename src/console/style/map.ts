/** The map, and the problems, move steps and legend around it. */
export const mapStyle = `
.stage {
  position: relative; display: flex; flex-direction: column; min-height: 0; overflow: hidden;
  background: radial-gradient(#1c2640 1px, transparent 1.2px) center / 24px 24px, #0c1221;
}
#map { flex: 1; min-height: 0; width: 100%; }
#map text { text-anchor: middle; dominant-baseline: central; fill: var(--text); font-variant-numeric: tabular-nums; }
#problems { display: grid; gap: 6px; max-height: 22%; overflow-y: auto; margin: 10px 10px 0; }
#problems:empty { display: none; }
#problems li { --tone: var(--bad); padding: 7px 12px; border-radius: 9px; font-size: 12.5px; background: color-mix(in srgb, var(--tone) 14%, var(--card)); }
#problems .warning { --tone: var(--leader); }
#problems b { color: var(--tone); font-weight: 600; }
#problems span { color: var(--dim); }

.link .wire { fill: none; stroke: #1f2a47; stroke-width: 1.2; }
.link .pulse { display: none; fill: none; stroke: #9db4ee; stroke-width: 3.5; stroke-linecap: round; stroke-dasharray: .01 200; }
.link.is-near .wire { stroke: #415384; stroke-width: 1.6; }
.link.is-near.is-sound .pulse { display: inline; animation: travel var(--lap) linear infinite alternate; }
.link.is-impaired .wire { stroke: var(--leader); stroke-dasharray: 7 6; stroke-opacity: .7; }
.link.is-broken .wire { stroke: var(--bad); stroke-dasharray: 3 7; stroke-opacity: .8; }
@keyframes travel { to { stroke-dashoffset: -100; } }
.pill rect { fill: var(--card); stroke: var(--line); }
.delay { display: none; font-size: 12.5px; }
.delay.is-near { display: inline; }
#map .delay text { fill: var(--dim); }
#map .delay.is-broken text { fill: var(--bad); }
#map .delay.is-impaired text { fill: var(--leader); }

.zone .disc { fill: #121a2f; stroke: #2b385c; stroke-width: 1.5; transition: fill .6s, stroke .6s; }
.zone .title { font-size: 15px; font-weight: 600; }
.zone .title rect { fill: var(--raised); stroke: #2f3d63; }
.zone .leader-zone-label, .zone .halo, .zone .glow { opacity: 0; transition: opacity .6s; }
.zone .glow { fill: url(#glow); pointer-events: none; }
.zone .halo { fill: none; stroke: var(--elect); stroke-width: 2; stroke-dasharray: .1 1.9; stroke-linecap: round; }
.zone .leader-zone-label { font-size: 10.5px; font-weight: 700; letter-spacing: .07em; }
.zone .leader-zone-label rect { fill: var(--elect); stroke: none; }
#map .zone .leader-zone-label text { fill: #150f33; }
.zone.is-leader-zone :is(.leader-zone-label, .halo, .glow) { opacity: 1; }
.zone.is-leader-zone .disc { fill: #191b3c; stroke: var(--elect); }
.zone.is-target .disc { stroke: var(--move); stroke-width: 2.5; }
.zone.is-dark .disc { fill: #21131f; stroke: var(--bad); }

.intent-shape { fill: var(--intent); stroke: var(--intent); stroke-width: 44; stroke-linejoin: round; stroke-linecap: round; opacity: .24; animation: appear .6s; }
.intent-shape.is-other { fill: var(--move); stroke: var(--move); opacity: .15; }
.intent-reach { stroke: var(--intent); stroke-width: 2.5; opacity: .7; }
@keyframes appear { from { opacity: 0; } }
.overlay { pointer-events: none; }

.node .body { fill: #222d4c; stroke: #566a9e; stroke-width: 1.5; transition: fill .4s, stroke .4s; }
.node .initial { font-size: 12.5px; font-weight: 600; }
#map .node .caption { fill: var(--dim); font-size: 11.5px; }
.node .elector-dot { display: none; fill: var(--elect); stroke: #191b3c; stroke-width: 2; }
.node.is-elector .elector-dot { display: inline; }
.node.is-copy .body { stroke: var(--move); stroke-width: 2.5; }
.node.is-intent .body { fill: var(--intent); stroke: var(--intent); }
.node.is-leader .body { fill: var(--leader); stroke: var(--leader); }
#map .node:is(.is-intent, .is-leader) .initial { fill: #0b1020; }
.node.is-marked .body { stroke-dasharray: 4 3; }
#map .node.is-troubled .caption { fill: var(--leader); }
.node.is-down .body { fill: #35141f; stroke: var(--bad); stroke-width: 2; }
#map .node.is-down :is(.initial, .caption) { fill: var(--bad); font-weight: 600; }

.leader-marker { transition: transform .9s cubic-bezier(.6, 0, .2, 1); }
.leader-marker circle { fill: none; stroke: var(--leader); stroke-width: 2; }
.leader-marker .ripple { animation: ripple 2.2s ease-out infinite; }
@keyframes ripple { to { transform: scale(1.5); opacity: 0; } }
.move-arrow { fill: none; stroke: var(--move); stroke-linecap: round; animation: appear .3s; }
.move-arrow.bed { stroke-width: 16; opacity: .16; }
.move-arrow.dots { stroke-width: 6; stroke-dasharray: .1 17.9; animation: march .35s linear infinite; }
.move-arrow-head { fill: var(--move); }
@keyframes march { to { stroke-dashoffset: -18; } }

.move { margin: 0 auto; width: min(660px, 100% - 24px); padding: 10px 14px; border: 1px solid var(--line); border-radius: 12px; background: var(--card); font-size: 13px; }
.move.is-moving { border-color: var(--move); }
.move p { display: flex; flex-wrap: wrap; justify-content: space-between; gap: 0 16px; }
.move p span { color: var(--dim); }
.move ol { display: grid; grid-auto-flow: column; grid-auto-columns: 1fr; gap: 5px; margin-top: 8px; font-size: 11px; color: var(--faint); }
.move li::before { content: ""; display: block; height: 4px; margin-bottom: 4px; border-radius: 2px; background: var(--line); }
.move .is-done::before { background: #33618f; }
.move [aria-current] { color: var(--move); font-weight: 600; }
.move [aria-current]::before { background: var(--move); }

.legend { display: flex; flex-wrap: wrap; justify-content: center; gap: 4px 20px; padding: 11px; color: var(--dim); font-size: 12px; }
.legend li::before { content: ""; box-sizing: border-box; display: inline-block; width: 14px; height: 14px; margin: 0 7px -3px 0; border: 2px solid; border-radius: 50%; }
.legend .is-leader::before { color: var(--leader); background: currentColor; }
.legend .is-intent::before { color: var(--intent); background: currentColor; }
.legend .is-leader-zone::before { color: var(--elect); }
.legend .is-elector::before { width: 8px; height: 8px; margin-bottom: 0; color: var(--elect); background: currentColor; }
.legend .is-copy::before { color: var(--move); }
.legend .is-down::before { color: var(--bad); }
`;
