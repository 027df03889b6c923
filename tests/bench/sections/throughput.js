// Session checks a second over HTTP, beside better-auth.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { PASSWORD } from "../../support/aegis.js";
import { Deployment, scratchFolder } from "../rig/deployment.js";
import { addUsers } from "../rig/population.js";
import { bundled, fromRoot, Program } from "../rig/programs.js";
import { comparison, TIMES_LESS, TIMES_MORE } from "../rig/report.js";
import { alternate, pluck } from "../rig/samples.js";

const CONNECTIONS = 16;

async function startBetterAuth(prefix, email) {
  const command = [...prefix, ...(await bundled("better-auth")), join(scratchFolder(), "auth.sqlite")];
  const program = new Program(command, { NODE_ENV: "production", BENCH_MODULES: import.meta.url });
  const [, origin] = await program.printed(/^listening at (.*)$/);
  const signedUp = await fetch(`${origin}/api/auth/sign-up/email`, {
    method: "POST",
    headers: { "content-type": "application/json", origin },
    body: JSON.stringify({ name: "Sample User", email, password: PASSWORD }),
  });
  assert.equal(signedUp.status, 200, await signedUp.text());
  const cookie = signedUp.headers
    .getSetCookie()
    .map((line) => line.split(";")[0])
    .join("; ");
  return { name: "better-auth `get-session`", program, url: `${origin}/api/auth/get-session`, cookie };
}

async function load({ url, cookie }, prefix, seconds, email) {
  const script = fromRoot("tests/bench/rig/summary.lua");
  const options = ["-t1", `-c${CONNECTIONS}`, `-d${seconds}s`, "--timeout", "10s", "-s", script];
  const [file, ...args] = [...prefix, "wrk", ...options, "-H", `Cookie: ${cookie}`, url];
  const { stdout } = await promisify(execFile)(file, args);
  const { requests, micros, errors, p99Micros } = JSON.parse(stdout.trim().split("\n").at(-1));
  assert.equal(errors, 0, `${url} failed under load`);
  // better-auth answers 200 to a dead session too.
  assert.ok((await (await fetch(url, { headers: { cookie } })).text()).includes(email), `${url} lost the session`);
  return { rate: requests / (micros / 1e6), p99Ms: p99Micros / 1000 };
}

async function contest({ label, server, client }, quick) {
  // The peer logs no requests either.
  const deployment = await Deployment.start({ prefix: server, settings: { LOG_LEVEL: "warn" } });
  const [email] = await addUsers(deployment, 1);
  const cookie = await deployment.sessionCookie(email);
  const ours = (path) => ({ name: `\`aegis dev\` \`${path}\``, url: deployment.url + path, cookie });
  const peer = await startBetterAuth(server, email);
  const contenders = [ours("/demo/hello"), peer, ours("/api/v1/auth/me")];
  for (const one of contenders) await load(one, client, quick ? 1 : one === peer ? 8 : 1, email);
  const turns = await alternate(quick ? 1 : 5, contenders, (one) => load(one, client, quick ? 1 : 2, email));
  await Promise.all([deployment.stop(), peer.program.stop()]);

  const series = (field) => contenders.map(({ name }, index) => ({ name, samples: pluck(turns[index], field) }));
  const [[demo, theirs, me], [demoTail, theirTail]] = [series("rate"), series("p99Ms")];
  const rate = { unit: "/s", kind: TIMES_MORE, beside: [{ ...theirs, must: 2.5, aim: 5 }] };
  return [
    { measure: `checks, ${label}`, ours: demo, ...rate },
    { measure: `checks with the profile, ${label}`, ours: me, ...rate },
    { measure: `a turn's p99 latency, ${label}`, unit: "ms", kind: TIMES_LESS, ours: demoTail, beside: [theirTail] },
  ];
}

/** The first and the last CPU that this process may use. */
function twoCpus() {
  const allowed = /Cpus_allowed_list:\s+(.*)/.exec(readFileSync("/proc/self/status", "utf8"))[1].split(/[,-]/);
  return [allowed[0], allowed.at(-1)];
}

export async function measure({ quick }) {
  const [server, client] = twoCpus().map((cpu) => ["taskset", "-c", cpu]);
  const shared = await contest({ label: "all cores", server: [], client: [] }, quick);
  const pinned = await contest({ label: "one core", server, client }, quick);
  return { throughput: comparison([...shared, ...pinned]) };
}
