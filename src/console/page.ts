export const icon = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32">
  <circle cx="16" cy="16" r="14.5" fill="#101728" stroke="#a995ff" stroke-width="2" />
  <path d="M16 10 10.5 20" stroke="#38d9c0" stroke-opacity=".4" stroke-width="9" stroke-linecap="round" />
  <circle cx="16" cy="10" r="3.6" fill="#ffc554" />
  <circle cx="10.5" cy="20" r="3" fill="#38d9c0" />
  <circle cx="21.5" cy="20" r="3" fill="#66759a" />
</svg>
`;

/** The page's static HTML. It holds nothing of the cluster, so it is served without a token. */
export const page = /* HTML */ `<!doctype html>
  <html lang="en">
    <head>
      <meta charset="utf-8" />
      <meta name="viewport" content="width=device-width, initial-scale=1" />
      <title>dpaxos</title>
      <link rel="icon" href="console/icon.svg" />
      <link rel="stylesheet" href="console/style.css" />
      <script type="module" src="console/main.js"></script>
    </head>
    <body>
      <header>
        <img src="console/icon.svg" alt="" width="28" height="28" />
        <h1>dpaxos <span id="cluster"></span></h1>
        <p id="health" class="health" role="status">Connecting</p>
        <p id="viewer"></p>
        <button id="sign-out" hidden>Sign out</button>
        <a href="v1/openapi.json">OpenAPI</a>
      </header>
      <main id="console">
        <aside class="column">
          <section id="partitions-card" class="card fill">
            <h2>Partitions</h2>
            <form id="search-form">
              <input
                id="search"
                type="search"
                placeholder="Search by prefix"
                aria-label="Search partitions"
                autocomplete="off"
                spellcheck="false"
              />
            </form>
            <ul id="partitions" class="scroll links"></ul>
            <p id="partitions-note" class="note"></p>
            <nav id="partitions-pager" class="pager" aria-label="Pages of partitions" hidden></nav>
          </section>
          <section id="top-card" class="card log" hidden>
            <h2>
              Busiest
              <select id="top-by" aria-label="Rank partitions by">
                <option value="requests">by requests</option>
                <option value="bytes">by bytes</option>
                <option value="moves">by moves</option>
              </select>
            </h2>
            <ol id="top" class="scroll links"></ol>
            <p id="top-note" class="note"></p>
          </section>
          <section id="activity-card" class="card log">
            <h2>Activity</h2>
            <ol id="activity" class="scroll"></ol>
          </section>
        </aside>
        <section class="stage">
          <ul id="problems"></ul>
          <svg id="map" role="img" aria-label="The zones, their nodes and their links"></svg>
          <div id="move" class="move" hidden></div>
          <ul class="legend">
            <li class="is-leader">Leader</li>
            <li class="is-intent">Intent</li>
            <li class="is-leader-zone">Leader Zone</li>
            <li class="is-elector">Elector</li>
            <li class="is-copy">Other copy</li>
            <li class="is-down">Down</li>
          </ul>
        </section>
        <aside class="column chosen">
          <section id="partition-card" class="card">
            <h2>Partition</h2>
            <h3 id="name"></h3>
            <div id="facts"></div>
            <p id="partition-note" class="note"></p>
            <div id="mover" hidden>
              <h2>Move to</h2>
              <div id="targets" class="targets"></div>
              <p id="move-note" class="note bad" role="alert"></p>
            </div>
          </section>
          <section id="keys-card" class="card fill">
            <h2>Keys <span id="live" class="live" hidden>live</span></h2>
            <input
              id="prefix"
              type="search"
              placeholder="Filter by prefix"
              aria-label="Filter keys"
              autocomplete="off"
              spellcheck="false"
            />
            <div id="keys" class="scroll"></div>
            <p id="keys-note" class="note"></p>
            <nav id="keys-pager" class="pager" aria-label="Pages of keys" hidden></nav>
            <div id="collections-part" hidden>
              <h2>Redis collections</h2>
              <div id="collections" class="scroll"></div>
              <nav id="collections-pager" class="pager" aria-label="Pages of collections" hidden></nav>
            </div>
          </section>
        </aside>
      </main>
      <dialog id="editor" aria-labelledby="editor-title">
        <div class="card">
          <p id="editor-title" class="note"><span id="editor-action"></span> <bdi id="editor-partition"></bdi></p>
          <h3 id="editor-key" class="scroll"></h3>
          <textarea id="editor-value" aria-label="Value" rows="10" spellcheck="false"></textarea>
          <p id="editor-note" class="note"></p>
          <p id="editor-error" class="note bad" role="alert"></p>
          <div class="pager">
            <button id="editor-cancel" autofocus>Cancel</button><button id="editor-submit"></button>
          </div>
        </div>
      </dialog>
      <form id="sign-in" class="card sign-in" hidden>
        <h3 id="sign-in-title"></h3>
        <p id="sign-in-note" class="note"></p>
        <div id="sign-in-fields">
          <input
            id="token"
            type="password"
            placeholder="A client's or an operator's token"
            aria-label="Token"
            autocomplete="off"
            required
            pattern="\\s*[!-~]+\\s*"
          />
          <button>Sign in</button>
        </div>
      </form>
      <noscript>The console needs JavaScript.</noscript>
    </body>
  </html>`;
