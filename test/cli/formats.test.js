import { expect } from "chai";
import { valuePreview } from "#dist/cli/output/value-preview.js";
import { exitStatusOf, Interrupted } from "#dist/cli/output/exit.js";
import { tableLines } from "#dist/cli/output/table.js";
import { readTxn } from "#dist/gateway/json-txn.js";
import { txnSchema } from "#dist/gateway/txn-schemas.js";

const parseTxn = (bytes, fileName) => readTxn(txnSchema, bytes, fileName, "dpaxos txn --help");
import { errorCodes, errorOf, InvalidArgumentError } from "#dist/base/errors.js";

describe("a table", () => {
  it("lines up its columns, also after wide characters", () => {
    const rows = [
      ["KEY", "N"],
      ["東京", 1],
      ["e\u0301", 20],
    ];
    expect(tableLines(rows)).to.deep.equal(["KEY   N", "東京  1", "e\u0301     20"]);
  });

  it("escapes control characters and line breaks", () => {
    expect(tableLines([["\x1b[2J\x9b\n\0\u202e"]])).to.deep.equal([String.raw`\u001b[2J\u009b\n\u0000\u202e`]);
  });

  it("cuts a long value between characters, and shows no bytes that are not text", () => {
    expect(valuePreview(Buffer.from("🍵".repeat(60)))).to.equal("🍵".repeat(60));
    expect(valuePreview(Buffer.from("🍵".repeat(100)))).to.equal(`${"🍵".repeat(60)}... (400 bytes)`);
    expect(valuePreview(Buffer.of(0xff, 0))).to.equal("(2 bytes, not text)");
  });
});

describe("the exit status", () => {
  it("distinguishes an unknown outcome from every other failure", () => {
    expect(Object.fromEntries(errorCodes.map((code) => [code, exitStatusOf(errorOf(code, ""))]))).to.deep.equal({
      CONFLICT: 1,
      COMPACTED: 1,
      INVALID_ARGUMENT: 2,
      LIMIT_EXCEEDED: 2,
      DENIED: 3,
      OVERLOADED: 3,
      CLOSED: 3,
      UNAVAILABLE: 3,
      OUTCOME_UNKNOWN: 4,
    });
    expect([new Error("surprise"), new Interrupted("SIGINT")].map(exitStatusOf)).to.deep.equal([70, 130]);
  });
});

describe("a transaction as JSON", () => {
  const parse = (content) => parseTxn(Buffer.from(content), "t.json");

  it("may be UTF-16, and may carry bytes", () => {
    const json = '\ufeff{"ops": [{"op": "put", "key": "é", "valueBase64": "/wA="}]}\r\n';
    expect(parse(Buffer.from(json, "utf16le"))).to.deep.equal({
      ops: [{ op: "put", key: "é", value: Buffer.of(0xff, 0) }],
    });
  });

  const faults = [
    ["nothing", "\n", "t.json:1: there is no transaction"],
    ["bad syntax", '{\n"ops": [],\n}', "t.json:3: not valid JSON"],
    ["misspelt checks", '{"check": []}', '"check"'],
    ["an unknown operation", '{"ops": [{"op": "set", "key": "a"}]}', "t.json: ops[0].op:"],
    ["a put with no value", '{"ops": [{"op": "put", "key": "a"}]}', 'put needs either "value" or "valueBase64"'],
    ["a revision in quotes", '{"checks": [{"key": "a", "revision": "7"}]}', "t.json: checks[0].revision:"],
  ];
  for (const [fault, content, message] of faults) {
    it(`is refused for ${fault}`, () => expect(() => parse(content)).to.throw(InvalidArgumentError, message));
  }
});

describe("a transaction's JSON that is far too large", () => {
  const refusals = {
    "9 MB of empty objects": [`{"ops":[${"{},".repeat(3_000_000)}{}]}`, "over 16000 JSON values"],
    "9 MB of brackets": ["[".repeat(9_000_000), "over 16000 JSON values"],
    "9 MB of line ends": ["\r".repeat(9_000_000), "over 100000 lines"],
  };
  for (const [what, [text, cause]] of Object.entries(refusals)) {
    it(`is not parsed if it is ${what}`, () => {
      const { parse } = JSON;
      JSON.parse = () => expect.fail("it is parsed");
      try {
        expect(() => parseTxn(Buffer.from(text), "order.json")).to.throw(cause);
      } finally {
        JSON.parse = parse;
      }
    });
  }

  it("has its operations counted before they are checked", () => {
    const text = JSON.stringify({ ops: Array(1001).fill({}) });
    expect(() => parseTxn(Buffer.from(text), "order.json")).to.throw("1001 checks and operations; the limit is 1000");
  });

  it("is refused with the line of its first byte that is not UTF-8", () => {
    const bytes = Buffer.concat([Buffer.from("é\r\n ".repeat(30_000)), Buffer.of(255)]);
    expect(() => parseTxn(bytes, "order.json")).to.throw("order.json:30001: this line is not valid UTF-8");
  });
});
