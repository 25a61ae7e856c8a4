/**
 * The NATS library is CommonJS, and requires Node's own modules as it loads. In an ES module that esbuild has bundled,
 * those calls fail unless there is a global `require`. Importing this file defines one, for built-in modules alone.
 */
const isOurs = !("require" in globalThis);

if (isOurs) Object.assign(globalThis, { require: (name: string) => process.getBuiltinModule(name) });

/** Call it once the library has loaded, so that the program around the SDK sees no new global. */
export function removeBundledRequire(): void {
  if (isOurs) Reflect.deleteProperty(globalThis, "require");
}
