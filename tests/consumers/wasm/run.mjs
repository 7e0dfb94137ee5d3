// Usage: node run.mjs PROGRAM.wasm
import { readFileSync } from "node:fs";

const checks = ["sync", "async", "sticky", "local", "discovered", "no executor", "spawner"];

// No imports: the program must need nothing from its host.
const { instance } = await WebAssembly.instantiate(readFileSync(process.argv[2]), {});
const passed = instance.exports.main(0, 0);
const failed = checks.filter((_, bit) => !(passed & (1 << bit)));

for (const check of failed) console.log(`failed: ${check}`);
console.log(`wasm: ${checks.length - failed.length} passed, ${failed.length} failed`);
process.exit(failed.length === 0 ? 0 : 1);
