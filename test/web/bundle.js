import { fileURLToPath } from "node:url";
import { build } from "esbuild";

/** `dpaxos/web` as one minified module, as a user's bundler makes it. It fails on any import of a Node module. */
export async function bundleWebClient() {
  const stdin = {
    contents: 'export * from "dpaxos/web";',
    resolveDir: fileURLToPath(new URL("../..", import.meta.url)),
  };
  const options = { bundle: true, minify: true, format: "esm", platform: "browser", write: false, metafile: true };
  const { outputFiles, metafile } = await build({ stdin, ...options });
  return { code: outputFiles[0].text, files: Object.keys(metafile.inputs) };
}
