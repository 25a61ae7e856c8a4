import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect } from "chai";
import { anchorsIn, relativeLinksIn, targetsIn } from "./markdown.js";

const root = fileURLToPath(new URL("../..", import.meta.url));
const exists = (path) => existsSync(join(root, path));
const read = (path) => readFileSync(join(root, path), "utf8");

function filesIn(folder, pattern) {
  return readdirSync(join(root, folder), { recursive: true })
    .map((file) => join(folder, file))
    .filter((path) => pattern.test(path));
}

/** Whether `target`, written as in a link on `page`, names a file that exists and a heading that the file has. */
function resolves(page, target) {
  const [file, anchor] = decodeURI(target).split("#");
  const path = file === "" ? page : join(dirname(page), file);
  if (path.startsWith("..") || !exists(path)) return false;
  return anchor === undefined || !path.endsWith(".md") || anchorsIn(read(path)).includes(anchor);
}

const withPlace = (file, links) => links.map((link) => ({ file, ...link }));
const describeLink = ({ file, line, target }) => `${file}:${line}: ${target}`;

describe("the links of the documentation", () => {
  it("lead from every page to a file and a heading that exist", () => {
    const pages = ["README.md", "CONTRIBUTING.md", ...filesIn("docs", /\.md$/), ...filesIn("src", /\.md$/)];
    const links = pages.filter(exists).flatMap((page) => withPlace(page, relativeLinksIn(read(page))));
    expect(links).not.to.be.empty;
    expect(links.filter(({ file, target }) => !resolves(file, target)).map(describeLink)).to.deep.equal([]);
  });

  it("lead from the source, the alert rules and Terraform to a page and a heading that exist", () => {
    const files = [
      ...filesIn("src", /\.(ts|js|html)$/),
      ...filesIn("docs/monitoring", /\.(yml|json)$/),
      ...filesIn("terraform", /\.tf$/).filter((path) => !path.includes(".terraform")),
    ];
    const links = files.flatMap((file) => withPlace(file, targetsIn(read(file), /\b(docs\/[\w/-]+\.md(?:#[\w-]+)?)/g)));
    expect(links).not.to.be.empty;
    expect(links.filter(({ target }) => !resolves("README.md", target)).map(describeLink)).to.deep.equal([]);
  });

  it("count as broken when the file or the heading is missing", () => {
    expect(resolves("docs/alerts.md", "operations.md#status")).to.equal(true);
    for (const target of ["absent.md", "operations.md#absent", "#absent", "../.."]) {
      expect(resolves("docs/alerts.md", target), target).to.equal(false);
    }
  });

  it("are found in prose and not in code", () => {
    const page = [
      "See [`a`](a.md#b), ![c](c.png 'C') and [the web](https://example.org), but not `[d](d.md)`.",
      "   ```js",
      "   handlers[kind](message);",
      "   ```",
      "[e]: e.md",
      '<img src="f.svg">',
    ].join("\n");
    expect(relativeLinksIn(page)).to.deep.equal([
      { target: "a.md#b", line: 1 },
      { target: "c.png", line: 1 },
      { target: "e.md", line: 5 },
      { target: "f.svg", line: 6 },
    ]);
  });

  it("use the anchors that GitHub gives to headings", () => {
    const page = "# The cluster's `version`\n```sh\n# a comment\n```\n## 3. [Install](a.md) it\n## Keys\n### Keys";
    expect(anchorsIn(page)).to.deep.equal(["the-clusters-version", "3-install-it", "keys", "keys-1"]);
  });
});
