/**
 * Node defines `Buffer` and `performance` with getters, which optimized code has to call at every use. As plain
 * properties they are constants to it. Call this only in a process that the node has to itself.
 */
export function makeGlobalsPlain(): void {
  for (const [name, value] of Object.entries({ Buffer, performance }))
    Object.defineProperty(globalThis, name, { value, writable: true, configurable: true });
}
