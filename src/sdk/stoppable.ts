/**
 * Makes a generator call `stop` as soon as its `return` or `throw` is called. By themselves those wait for a pending
 * `next`, which never resolves while a partition has no changes.
 */
export function stoppable<T>(generator: AsyncGenerator<T, void>, stop: () => void): AsyncGenerator<T, void> {
  const [finish, fail] = [generator.return.bind(generator), generator.throw.bind(generator)];
  generator.return = (value) => {
    stop();
    return finish(value);
  };
  generator.throw = (error: unknown) => {
    stop();
    return fail(error);
  };
  return generator;
}
