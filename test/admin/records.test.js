import { expect } from "chai";
import { parse } from "csv-parse/sync";
import fc from "fast-check";
import { readRecords } from "#dist/admin/transfer/read-records.js";
import { formatRecords, headerOf } from "#dist/admin/transfer/write-records.js";
import { toByteString } from "#dist/base/byte-string.js";

async function parsedIn(content, chunkBytes = 4096) {
  const bytes = Buffer.from(content);
  async function* chunks() {
    for (let at = 0; at < bytes.length; at += chunkBytes) yield bytes.subarray(at, at + chunkBytes);
  }
  const all = [];
  for await (const batch of readRecords(chunks(), undefined, () => undefined)) all.push(...batch);
  return all;
}

const shown = ({ line, record, problem }) =>
  problem ? `${line}: ${problem}` : `${record.partition} ${record.key} ${record.value}`;
const read = async (...given) => (await parsedIn(...given)).map(shown);

describe("the records of an import", () => {
  const csv = 'partition,key,value\np,a,"x,""y"";z"\nq,b,é\n';
  const json =
    '{"partition":"p","key":"a","value":"x,\\"y\\";z"}\n{"Partition":"q","KEY":"b","value":"é","zone":null}\n';
  const expected = ['p a x,"y";z', "q b é"];
  const forms = {
    "as it is": (text) => text,
    "with a byte-order mark and CRLF": (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`,
    "with CR, and no last line break": (text) => text.trim().replaceAll("\n", "\r"),
    "in UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
    "in big-endian UTF-16 without a mark": (text) => Buffer.from(text, "utf16le").swap16(),
    "with blank lines": (text) => `\n${text.replaceAll("\n", "\n  \n")}`,
    "joined to itself": (text) => `${text.split("\n")[0].startsWith("{") ? "" : "partition,key,value\n"}${text}`,
  };
  for (const [form, change] of Object.entries(forms)) {
    it(`are read from a file ${form}`, async () => {
      for (const text of [csv, json]) expect(await read(change(text), 1)).to.deep.equal(expected);
    });
  }

  it("are read whatever the delimiter, the header's spelling and what stands above it", async () => {
    const files = [
      'sep=;\nVALUE;Partition;Key;\n"x,""y"";z";p;a;\n;;;\né;q;b;\n',
      'My "users\n\n"partition"\t"key"\t"value"\tttl_ms\np\ta\t"x,""y"";z"\nq\tb\té\t\n',
      'partition,Remarks,key,value,ttlMs\np,,a,"x,""y"";z",6.00E+04\nq,see above,b,é,60000.0\n',
      'partition, key, value\np, a, "x,""y"";z"\nq, b, é\n',
    ];
    for (const file of files) expect(await read(file)).to.deep.equal(expected);
  });

  it("are refused by their line, also far into a file", async () => {
    const start = `partition,key,value,valueBase64,ttlMs\r\n${'p,k,"é\r\né"\r\n'.repeat(3000)}`;
    const faults = [
      ["p,k", "it has no value"],
      ["p,k,v,dg==", "it has both value and valueBase64"],
      ["p,k,,d!g", "valueBase64 is not base64"],
      ["p,k,v,,1.000", 'ttlMs is "1.000"'],
      ["p,k,v,,0", 'ttlMs is "0"'],
      ["p,k,v,,,more", 'it has "more" in column 6'],
      [`p,${"k".repeat(1025)},v`, "a key has 1025 bytes"],
      ['p,k,"open\r\np,k,v', "it has a double quote that is not closed"],
      ['p,k,5" disk', "it has a stray double quote"],
      [Buffer.from("p,k,é\r\n", "latin1"), "it is not UTF-8 text"],
    ];
    for (const [row, cause] of faults) {
      const all = await read(Buffer.concat([Buffer.from(start), Buffer.from(row)]), 1001);
      expect(all.at(-1)).to.include(`6002: ${cause}`);
    }
  });

  it("are refused with the cause if the file is not what it should be", async () => {
    const files = [
      ["a,b,c\n", "1: there is no header"],
      ["partition,key,value,ttl\n", '1: the column "ttl" is no field'],
      ["partition,key,Key,value\n", '1: the column "Key" is there twice'],
      ["partition,key\n", "1: the header has neither value"],
      ['[\n{"partition":"p"}]', "1: it begins a JSON array"],
      ['\n{"partition":"p","key":"k","value":1.0}', "2: its value is not a string"],
      ['{"partition":"p","key":"\\ud800","value":""}', "1: its key is not well-formed"],
      ['{"partition":"p","keyBase64":"/2w=","value":""}', "1: its key is not UTF-8"],
      ['{"partition":"p","key":"k","val', "1: it is not JSON"],
      ["PK\x03\x04", "1: it is neither JSON Lines nor CSV"],
      [`{"value":"${"x".repeat(9_000_000)}`, "1: it is too long"],
    ];
    for (const [file, cause] of files) expect((await read(file, 65_536)).join()).to.include(cause);
  });
});

describe("the records of an export", () => {
  const pieces = [..."=+-@ \t\r\n;,|\"'\0é＝\ufeff\u00a0a1", "key", "partition", "value"];
  const text = (minLength) =>
    fc.array(fc.constantFrom(...pieces), { minLength, maxLength: 4 }).map((all) => all.join(""));
  const record = fc.record(
    {
      partition: text(1).map(toByteString),
      key: text(1).map(toByteString),
      value: fc.oneof(text(0), fc.uint8Array({ maxLength: 4 })).map((given) => Buffer.from(given)),
      ttlMs: fc.option(fc.integer({ min: 1 }), { nil: undefined }),
      zone: fc.constant("tokyo"),
    },
    { noNullPrototype: true },
  );
  const records = fc.array(record, { maxLength: 30, size: "max" });

  for (const format of ["jsonl", "csv"]) {
    it(`are read back unchanged from ${format}`, () =>
      fc.assert(
        fc.asyncProperty(records, async (written) => {
          const parsed = await parsedIn(headerOf(format) + formatRecords(format, written));
          expect(parsed.map((each) => each.record ?? each.problem)).to.deep.equal(written);
        }),
      ));
  }

  it("have no cell that begins as a formula does, even if the file is split at semicolons", () => {
    const property = fc.property(records, (written) => {
      const csv = formatRecords("csv", written);
      const cells = [...parse(csv).flat(), ...csv.split(/[;\t\n]"*/)];
      expect(cells.filter((cell) => /^\s*[=+\-@＝]/.test(cell))).to.deep.equal([]);
    });
    fc.assert(property);
    const sample = { partition: "=p", key: "k", value: Buffer.from("=1+1"), zone: "z" };
    expect(formatRecords("csv", [sample])).to.equal(",k,,PTErMQ==,,z,PXA=,\n");
  });
});
