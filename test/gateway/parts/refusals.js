import { expect } from "chai";
import { until } from "../../support/cluster.js";
import { call, dial, expectError } from "../raw-http.js";

const base = "/v1/partitions/refused";
const mebibyte = 1024 * 1024;
const chunked = { "transfer-encoding": "chunked" };
const gets = (count) => ({ ops: Array(count).fill({ op: "get", key: "k" }) });

const illFormed = [
  ["a stray %", "PUT", "/keys/100%", {}, 'write "%" itself as %25'],
  ["an encoding that is not UTF-8", "PUT", "/keys/%FF", {}, "is not percent-encoded UTF-8"],
  ["an encoded surrogate", "GET", "/keys?prefix=%ED%A0%80", {}, "is not percent-encoded UTF-8"],
  ["an empty key", "PUT", "/keys/", {}, "a key is empty"],
  ["a misspelt parameter", "PUT", "/keys/k?ttl=5", {}, 'no parameter "ttl"; its parameters are ttlMs'],
  ["a parameter of every object", "PUT", "/keys/k?__proto__=5", {}, 'no parameter "__proto__"'],
  ["a parameter given twice", "PUT", "/keys/k?ttlMs=5&ttlMs=6", {}, "given twice"],
  ["a time with a unit", "PUT", "/keys/k?ttlMs=5s", {}, 'ttlMs cannot be "5s"'],
  ["a limit of 0", "GET", "/keys?limit=0", {}, 'limit cannot be "0"'],
  ["an unknown consistency", "GET", "/keys/k?consistency=eventual", {}, "linearizable"],
  ["a condition that is cut short", "PUT", "/keys/k", { headers: { "if-match": '"7' } }, "If-Match must be"],
  ["an empty condition", "PUT", "/keys/k", { headers: { "if-match": "" } }, "If-Match must be"],
  ["a part of a value", "PUT", "/keys/k", { headers: { "content-range": "bytes 0-0/9" }, body: "x" }, "Content-Range"],
  ["a watch of a key and a prefix", "GET", "/watch?key=a&prefix=b", {}, "not both"],
  ["a Last-Event-ID of words", "GET", "/watch", { headers: { "last-event-id": "latest" } }, "Last-Event-ID must be"],
  ["JSON that is cut short", "POST", "/txn", { body: '{"ops": [' }, "not valid JSON"],
  ["JSON in UTF-16", "POST", "/txn", { body: Buffer.from("{}", "utf16le") }, "not JSON in UTF-8"],
  ["misspelt checks", "POST", "/txn", { body: { check: [], ops: [{ op: "put", key: "k", value: "" }] } }, '"check"'],
  ["a move without a zone", "POST", "/move", { body: "east" }, '{"to": "tokyo"}'],
];

const oversized = [
  ["a key", "PUT", `/keys/${"k".repeat(1025)}`, {}, "1025 bytes; the limit is 1024"],
  ["a value", "PUT", "/keys/k", { body: Buffer.alloc(mebibyte + 1) }, "1048577 bytes; the limit is 1048576"],
  ["a value in chunks", "PUT", "/keys/k", { headers: chunked, body: Buffer.alloc(3 * mebibyte) }, "over 1048576 bytes"],
  ["a transaction", "POST", "/txn", { body: gets(1001) }, "1001 checks and operations"],
  ["a nest of JSON", "POST", "/txn", { body: "[".repeat(mebibyte) }, "JSON values"],
];

export function refusals(api) {
  describe("a refusal names the cause", () => {
    for (const [what, method, path, options, cause] of illFormed) {
      it(`of ${what}`, async () =>
        expectError(await api.call(method, base + path, options), 400, "INVALID_ARGUMENT", cause));
    }
    for (const [what, method, path, options, cause] of oversized) {
      it(`of ${what} over its limit`, async () =>
        expectError(await api.call(method, base + path, options), 413, "LIMIT_EXCEEDED", cause));
    }

    it("of an unknown route, method or encoding", async () => {
      for (const path of ["/v1/keys", "/console/../files.js", "/console/%2e%2e/files.js", "/console/main.d.ts"])
        expectError(await api.call("GET", path), 404, "NOT_FOUND", "there is no route");
      const post = await api.call("POST", `${base}/keys/k`);
      expect([post.status, post.headers.allow]).to.deep.equal([405, "GET, HEAD, PUT, DELETE"]);
      const zipped = await call(api.url(), "PUT", `${base}/keys/k`, { headers: { "content-encoding": "gzip" } });
      expectError(zipped, 415, "INVALID_ARGUMENT", "Content-Encoding");
    });

    it("of a huge body before any of it is sent, and asks for one that fits", async () => {
      const head = (path, length, more) =>
        `PUT ${path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${length}\r\n${more}\r\n`;
      const expecting = "Expect: 100-continue\r\n";
      const huge = ["", expecting].map((more) => dial(api.url(), head(`${base}/keys/k`, 10 ** 10, more)));
      const small = dial(api.url(), head("/v1/partitions/keys/keys/asked", 1, expecting));
      api.later(() => [...huge, small].forEach(({ socket }) => socket.destroy()));
      for (const connection of huge) await until(() => /^HTTP\/1.1 413 .*10000000000 bytes/s.test(connection.received));
      await until(() => small.received.includes("100 Continue"));
      small.socket.write("x");
      await until(() => small.received.includes("200 OK"));
    });

    it("of what is not HTTP", async () => {
      const inputs = [
        ["hello\r\n\r\n", /^HTTP\/1.1 400 .*"INVALID_ARGUMENT".*not well-formed HTTP/s],
        [`GET ${base}/keys/é HTTP/1.1\r\nHost: localhost\r\n\r\n`, /^HTTP\/1.1 400 .*percent-encoded/s],
        [`GET /${"k".repeat(20_000)} HTTP/1.1\r\n\r\n`, /^HTTP\/1.1 431 .*"LIMIT_EXCEEDED"/s],
      ];
      for (const [input, answer] of inputs) {
        const connection = dial(api.url(), input);
        await connection.closed;
        expect(connection.received).to.match(answer);
      }
    });

    it("and applies nothing, as with a body that is cut short", async () => {
      const connection = dial(
        api.url(),
        `PUT ${base}/keys/k HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\nhalf`,
      );
      connection.socket.end();
      await connection.closed;
      expect(await api.client.partition("refused").describe()).to.equal(undefined);
    });
  });
}
