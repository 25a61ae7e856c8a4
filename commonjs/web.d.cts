// The declarations for programs in CommonJS. Every supported Node can `require` an ES module, but TypeScript's
// `module: node16` assumes that none can. Other settings find no fault in the line, so it cannot be an expected error.
// @ts-ignore
export * from "../dist/web/index.js";
