// The benchmark's command line. docs/performance.md describes the method.

import { readFile, writeFile } from "node:fs/promises";
import { parseArgs } from "node:util";
import { fromRoot } from "./rig/programs.js";
import { fillRegion, provenance } from "./rig/report.js";

const USUAL = ["cold", "warm", "functions", "throughput", "sign-in", "scale", "saml", "sealing", "units"];
const SECTIONS = [...USUAL, "soak"];
const DOCUMENT = fromRoot("docs/performance.md");
const USAGE = `usage: node tests/bench/run.js [--quick | --write] [--seconds N] [section …]

  sections     ${SECTIONS.join(" ")} (default: all but soak)
  --quick      tiny sizes, to check that the benchmark works; the timings mean nothing
  --write      put the tables into docs/performance.md
  --seconds N  the length of the soak (default 600)`;

function readArguments() {
  const options = { quick: { type: "boolean" }, write: { type: "boolean" }, seconds: { type: "string" } };
  try {
    const { values, positionals } = parseArgs({ options, allowPositionals: true });
    const unknown = positionals.find((name) => !SECTIONS.includes(name));
    const seconds = Number(values.seconds ?? (values.quick ? 10 : 600));
    if (unknown !== undefined) throw new Error(`there is no section "${unknown}"`);
    if (values.quick && values.write) throw new Error("the figures of --quick are not fit for --write");
    if (!(seconds >= 5 && seconds <= 86_400)) throw new Error("--seconds takes a number from 5 to 86400");
    return { ...values, seconds, sections: positionals.length > 0 ? positionals : USUAL };
  } catch (error) {
    console.error(`${error.message}\n\n${USAGE}`);
    process.exit(2);
  }
}

const { sections, write, ...options } = readArguments();
process.env.AEGIS_BIN ??= fromRoot("target/command/aegis/bootstrap");
// An ordinary exit, so that the servers are stopped.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(130));

for (const name of sections) {
  const started = Date.now();
  const { measure } = await import(`./sections/${name}.js`);
  const regions = await measure(options);
  for (const [region, text] of Object.entries(regions)) {
    console.log(`## ${region}\n\n${text}\n`);
    if (!write) continue;
    // Counts and prices do not depend on the machine.
    const stamped = name === "units" ? text : `${text}\n\n${provenance(name)}`;
    await writeFile(DOCUMENT, fillRegion(await readFile(DOCUMENT, "utf8"), region, stamped));
  }
  console.error(`(${name} took ${Math.round((Date.now() - started) / 1000)} s)\n`);
}
console.log(options.quick ? "A quick run: the timings mean nothing." : provenance(sections.join(" ")));
