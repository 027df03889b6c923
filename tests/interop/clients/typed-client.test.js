// A client that is generated from docs/openapi.json, compiled under `strict`, and run against the API.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { copyFile, mkdtemp, rm, symlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { ADMIN, PASSWORD, startAegis } from "../../support/aegis.js";
import { serveOtherSite } from "../../support/other-site.js";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

let aegis, folder, backend, api, complaints;

function run(program, words) {
  return promisify(execFile)(process.execPath, [here(program), ...words], { cwd: folder, env: { REDOCLY_TELEMETRY: "off" } });
}

before(async () => {
  folder = await mkdtemp(join(tmpdir(), "aegis-typed-"));
  await symlink(here("node_modules"), join(folder, "node_modules"));
  await copyFile(here("backend.ts"), join(folder, "backend.mts"));
  await run("node_modules/.bin/openapi-typescript", [here("../../../docs/openapi.json"), "--output", "aegis.ts"]);
  // It writes the JavaScript even when it complains.
  const compiling = run("../../node_modules/.bin/tsc", ["--strict", "--target", "es2023", "--module", "nodenext", "backend.mts"]);
  complaints = await compiling.then(() => "", (error) => error.stdout || error.message);
  backend = await import(join(folder, "backend.mjs"));

  aegis = await startAegis({ ALLOW_LOOPBACK_TARGETS: "true" });
  api = backend.connect(aegis.url, await backend.signIn(backend.connect(aegis.url), ADMIN.email, ADMIN.password));
});
after(async () => {
  await rm(folder, { recursive: true, force: true });
  await aegis?.stop();
});

test("the compiler accepts the right calls without a cast, and refuses each mistake", () => {
  assert.equal(complaints, "");
});

test("the client makes a tenant with a user, and chooses it by X-Tenant-Id", async () => {
  const { id, users } = await backend.onboard(api, "zoe@example.com", PASSWORD);
  assert.deepEqual(users, [{ email: "zoe@example.com", given_name: "Zoë", attributes: { plan: "pro" } }]);
  assert.equal(await backend.actingIn(api, id), id);
});

test("each new secret is the string that its type promises", async (t) => {
  const receiver = await serveOtherSite((_, response) => response.end());
  t.after(receiver.stop);
  const secrets = await backend.secrets(api, receiver.url);
  for (const name of ["apiKey", "serviceKey", "webhook", "client"]) assert.match(secrets[name], /^\S{32,}$/, name);
});

test("a refusal has one of the declared codes", async () => {
  assert.equal(await backend.whyNoUser(api, "nobody"), "not_found");
  assert.equal(await backend.whyNoUser(backend.connect(aegis.url), "nobody"), "unauthorized");
});
