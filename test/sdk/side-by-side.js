/**
 * For tests that mostly wait, such as for a key to expire or a process to start. They all begin with their suite, each
 * with what `fixture` gives, and each is reported as one `it`.
 */
export function sideBySide(tests, fixture = () => undefined) {
  const runs = new Map();
  before(function () {
    // A filter has by now taken out the tests that are not to run.
    for (const { title } of this.test.parent.tests.filter(({ title }) => title in tests)) {
      const run = tests[title](fixture());
      run.catch(() => undefined);
      runs.set(title, run);
    }
  });
  for (const title of Object.keys(tests)) it(title, () => runs.get(title));
}
