/** Finds the links and the anchors of a Markdown page, as GitHub renders it. */

/** Replaces the lines of fenced code blocks with empty ones, so that the other lines keep their numbers. */
function withoutCodeBlocks(markdown) {
  return markdown.replace(/^ *(`{3,}).*?^ *\1 *$/gms, (block) => block.replace(/[^\n]/g, ""));
}

/** Every match of `pattern` in `text`, as its first group and the number of its line. */
export function targetsIn(text, pattern) {
  return text
    .split("\n")
    .flatMap((content, index) => [...content.matchAll(pattern)].map(([, target]) => ({ target, line: index + 1 })));
}

/** The targets of a page's links and images, without those that have a scheme such as `https:`. */
export function relativeLinksIn(markdown) {
  const prose = withoutCodeBlocks(markdown).replace(/(`+).+?\1/g, "");
  const [inline, reference, html] = [/\]\(([^\s)]+)[^)]*\)/g, /^\[[^\]^]+\]: +(\S+)/g, /\b(?:href|src)="([^"]+)"/g];
  return [inline, reference, html]
    .flatMap((pattern) => targetsIn(prose, pattern))
    .filter(({ target }) => !/^[a-z][\w+.-]*:/i.test(target));
}

/** The anchors of a page's headings. The second heading with the same text gets `-1` appended, the third `-2`. */
export function anchorsIn(markdown) {
  const anchors = [];
  for (const [, heading] of withoutCodeBlocks(markdown).matchAll(/^#{1,6} +(.+?) *$/gm)) {
    const slug = heading
      .replace(/\[([^\]]*)\]\([^)]*\)/g, "$1")
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-");
    let anchor = slug;
    for (let count = 1; anchors.includes(anchor); count++) anchor = `${slug}-${count}`;
    anchors.push(anchor);
  }
  return anchors;
}
