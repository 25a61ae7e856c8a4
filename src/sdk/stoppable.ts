/** A generator's own `return` waits behind an open `next`, which a quiet partition would never end. So `stop` comes first. */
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
