/**
 * For tests that mostly wait, such as for a key to expire or a process to start. They all run as their suite begins, each
 * with what `fixture` gives, and each is reported as one `it`. Returns a function that starts them sooner.
 */
export function sideBySide(tests, fixture = () => undefined) {
  const titles = Object.keys(tests);
  let outcomes;
  const begin = () => (outcomes ??= Promise.allSettled(titles.map((title) => tests[title](fixture()))));
  before(function () {
    this.timeout(2 * this.timeout());
    return begin();
  });
  for (const [index, title] of titles.entries()) {
    it(title, async () => {
      const { status, reason } = (await outcomes)[index];
      if (status === "rejected") throw reason;
    });
  }
  return begin;
}
