// MCP clients that Aegis knows only by a metadata document, and MCP's own conformance scenarios.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readdir, readFile, rm } from "node:fs/promises";
import { createServer } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after, before, test } from "node:test";
import { fileURLToPath } from "node:url";
import * as version2 from "@modelcontextprotocol/client";
import { UnauthorizedError } from "@modelcontextprotocol/sdk/client/auth.js";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { eventually, startAegis } from "../../support/aegis.js";
import { serveOtherSite } from "../../support/other-site.js";
import { newPerson } from "../oauth/user-agent.js";
import { startMcpServer } from "./mcp-server.js";

const installed = (path) => fileURLToPath(new URL(`node_modules/${path}`, import.meta.url));
const NODE_22 = parseInt(process.versions.node) >= 22 ? process.execPath : installed(`node-linux-${process.arch}/bin/node`);

const METADATA = {
  client_name: "Desk Assistant",
  redirect_uris: ["http://127.0.0.1/callback"],
  grant_types: ["authorization_code", "refresh_token"],
  token_endpoint_auth_method: "none",
};

let aegis, folder, publisher, documentUrl, notes, calendar, unlisted;

/** Publishes the client's document over HTTPS. Gives the file of the certificate, which only this Aegis trusts. */
async function publish() {
  const [key, cert] = [join(folder, "key.pem"), join(folder, "certificate.pem")];
  const request = ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=localhost"];
  const extensions = ["-addext", "subjectAltName=DNS:localhost", "-addext", "basicConstraints=critical,CA:FALSE"];
  execFileSync("openssl", [...request, ...extensions, "-keyout", key, "-out", cert], { stdio: "pipe" });
  publisher = createServer({ key: await readFile(key), cert: await readFile(cert) }, (_, response) => {
    response.setHeader("content-type", "application/json").end(JSON.stringify({ client_id: documentUrl, ...METADATA }));
  });
  await once(publisher.listen(0, "127.0.0.1").unref(), "listening");
  documentUrl = `https://localhost:${publisher.address().port}/client.json`;
  return cert;
}

before(async () => {
  folder = await mkdtemp(join(tmpdir(), "aegis-mcp-"));
  aegis = await startAegis({ ALLOW_LOOPBACK_TARGETS: "true", SSL_CERT_FILE: await publish() });
  [notes, calendar, unlisted] = await Promise.all([1, 2, 3].map(() => startMcpServer(aegis.url)));
  await aegis.admin("PATCH", "/settings", { mcp_resources: [notes.resource, calendar.resource] });
  await eventually("discovery to offer metadata documents", async () => {
    return (await (await fetch(`${aegis.url}/.well-known/oauth-authorization-server`)).json()).client_id_metadata_document_supported;
  });
});
after(async () => {
  for (const server of [notes, calendar, unlisted]) server?.stop();
  publisher?.close();
  await rm(folder, { recursive: true, force: true });
  await aegis?.stop();
});

/** What an MCP host gives the SDK: its document's address, and somewhere to keep things, which is `kept`. */
function newProvider() {
  const kept = {};
  const keep = (name) => (value) => void (kept[name] = value);
  return {
    kept,
    clientMetadataUrl: documentUrl,
    clientMetadata: METADATA,
    redirectUrl: "http://127.0.0.1:49152/callback",
    redirectToAuthorization: keep("authorizationUrl"),
    saveClientInformation: keep("client"),
    clientInformation: () => kept.client,
    saveCodeVerifier: keep("verifier"),
    codeVerifier: () => kept.verifier,
    saveDiscoveryState: keep("discovery"),
    discoveryState: () => kept.discovery,
    saveTokens: keep("tokens"),
    tokens: () => kept.tokens,
    invalidateCredentials: () => void delete kept.tokens,
  };
}

const SDKS = {
  1: { Client, StreamableHTTPClientTransport, UnauthorizedError, answer: (query) => query.get("code") },
  2: { ...version2, answer: (query) => query },
};

for (const [version, sdk] of Object.entries(SDKS)) {
  const transport = ({ resource }, authProvider) => new sdk.StreamableHTTPClientTransport(new URL(resource), { authProvider });
  const newClient = () => new sdk.Client({ name: "Desk Assistant", version: "1" });

  /** Connects with no token, and takes the person from there to the redirect back. */
  async function authorize(server, provider, person) {
    const refused = transport(server, provider);
    await assert.rejects(newClient().connect(refused), sdk.UnauthorizedError);
    const back = await person.agent.agree(provider.kept.authorizationUrl);
    return { ...back, finish: () => refused.finishAuth(sdk.answer(back.url.searchParams)) };
  }

  test(`version ${version} of the MCP SDK signs in by its document, calls a tool, and refreshes while it has consent`, async (t) => {
    const [person, provider, client] = [await newPerson(aegis), newProvider(), newClient()];
    const { asked, finish } = await authorize(notes, provider, person);
    assert.deepEqual(asked, ["sign-in", "consent"]);
    await finish();
    await client.connect(transport(notes, provider));
    t.after(() => client.close());
    const whoami = async () => {
      const { sub, aud, client_id } = JSON.parse((await client.callTool({ name: "whoami" })).content[0].text);
      return { sub, aud, client_id };
    };
    const expected = { sub: person.id, aud: notes.resource, client_id: documentUrl };
    assert.deepEqual(await whoami(), expected);

    const { access_token, refresh_token } = provider.kept.tokens;
    const headers = { authorization: `Bearer ${access_token}` };
    const elsewhere = await fetch(calendar.resource, { method: "POST", headers });
    assert.deepEqual([elsewhere.status, (await elsewhere.json()).error_description], [401, "aud"]);
    assert.equal((await aegis.request("GET", "/auth/me", { headers })).status, 401);

    provider.kept.tokens.access_token = "expired";
    assert.deepEqual(await whoami(), expected);
    assert.notEqual(provider.kept.tokens.refresh_token, refresh_token);

    const [consent] = (await aegis.call("GET", "/oauth/consents", { token: person.token })).items;
    await aegis.call("DELETE", `/oauth/consents/${encodeURIComponent(consent.client_id)}`, { token: person.token });
    provider.kept.tokens.access_token = "expired";
    await assert.rejects(whoami(), sdk.UnauthorizedError);
  });

  test(`version ${version} of the MCP SDK gets no code for a server that is not in mcp_resources`, async () => {
    const person = await newPerson(aegis);
    const { url } = await authorize(unlisted, newProvider(), person);
    assert.equal(url.searchParams.get("code"), null);
    assert.equal(url.searchParams.get("error"), "invalid_target");
  });
}

test("the authorization-server scenarios of MCP's conformance suite pass, with no warning", async (t) => {
  const person = await newPerson(aegis);
  // The suite must be told a port to listen on.
  const spare = await serveOtherSite();
  await new Promise((resolve) => spare.server.close(resolve));
  const results = join(folder, "results");
  const options = { url: aegis.url, "client-id": documentUrl, resource: notes.resource, port: new URL(spare.url).port, "output-dir": results };
  const words = Object.entries(options).map(([name, value]) => `--${name}=${value}`);
  const program = installed("@modelcontextprotocol/conformance/dist/index.js");
  const suite = spawn(NODE_22, [program, "authorization", ...words], { env: {}, stdio: ["ignore", "pipe", "inherit"] });
  t.after(() => suite.kill());
  const ended = once(suite, "close");

  const printed = [];
  for await (const line of createInterface({ input: suite.stdout })) {
    printed.push(line);
    if (!line.startsWith(`${aegis.url}/oauth/authorize?`)) continue;
    const back = await person.agent.agree(line);
    assert.ok(back.left, `stopped at ${back.url}: ${back.html}`);
    await (await fetch(back.url)).text();
  }
  assert.deepEqual(await ended, [0, null], printed.join("\n"));

  const files = (await readdir(results, { recursive: true })).filter((name) => name.endsWith("checks.json"));
  const checks = await Promise.all(files.map(async (name) => JSON.parse(await readFile(join(results, name), "utf8"))));
  assert.deepEqual(Object.fromEntries(checks.flat().map(({ id, status }) => [id, status])), {
    "authorization-server-metadata": "SUCCESS",
    "authorization-server-metadata-cimd": "SUCCESS",
    "authorization-code-grant": "SUCCESS",
  });
});
