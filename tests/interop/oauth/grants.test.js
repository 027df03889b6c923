// Every grant and every way for a client to authenticate, with openid-client.

import assert from "node:assert/strict";
import { createHash, randomUUID } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { after, before, test } from "node:test";
import * as jose from "jose";
import * as oidc from "openid-client";
import { startAegis } from "../../support/aegis.js";
import { addAuthenticatorApp } from "../../support/authenticator-app.js";
import { serveOtherSite } from "../../support/other-site.js";
import { assertRefused, configure, demo, DEVICE_GRANT, register } from "./relying-party.js";
import { newPerson } from "./user-agent.js";

const MACHINE = { grant_types: ["client_credentials"], scopes: ["report:read", "report:write"] };
const TOOL = { token_endpoint_auth_method: "none", grant_types: [DEVICE_GRANT, "refresh_token"], redirect_uris: [] };
let aegis, pat;

before(async () => {
  aegis = await startAegis({ ALLOW_LOOPBACK_TARGETS: "true", MAX_CONCURRENT_SESSIONS: "20" });
  pat = await newPerson(aegis);
});
after(() => aegis.stop());

async function signingKey(alg = "ES256") {
  const { privateKey, publicKey } = await jose.generateKeyPair(alg);
  return { privateKey, jwks: { keys: [await jose.exportJWK(publicKey)] } };
}

async function postToken(fields, headers) {
  const response = await fetch(`${aegis.url}/oauth/token`, {
    method: "POST",
    body: new URLSearchParams(fields),
    headers,
  });
  return { ...(await response.json()), status: response.status, headers: response.headers };
}

const poll = (tool, { device_code }) => oidc.genericGrantRequest(tool.config, DEVICE_GRANT, { device_code });

for (const method of ["none", "client_secret_basic", "client_secret_post", "private_key_jwt"]) {
  test(`a ${method} client signs a user in, reads userinfo, refreshes and revokes`, async () => {
    const { privateKey, jwks } = method === "private_key_jwt" ? await signingKey() : {};
    const client = await register(aegis, { token_endpoint_auth_method: method, jwks }, privateKey);
    assert.equal("client_secret" in client.registration, method.startsWith("client_secret"));

    const first = await client.tokens(pat.agent, { scope: "openid email" });
    assert.equal((await oidc.fetchUserInfo(client.config, first.access_token, pat.id)).email, pat.email);
    const second = await client.refresh(first);
    assert.notEqual(second.refresh_token, first.refresh_token);
    assert.equal((await demo(aegis, second.access_token)).user_id, pat.id);

    await oidc.tokenRevocation(client.config, second.refresh_token);
    await assertRefused(client.refresh(second), "invalid_grant");
  });
}

test("the ID token says who signed in, when, how and in which session, and a refresh keeps that", async () => {
  const [client, sam, start] = [await register(aegis), await newPerson(aegis), Math.floor(Date.now() / 1000)];
  const tokens = await client.tokens(sam.agent, { nonce: "n-1" });
  const { sub, aud, nonce, amr, auth_time, sid, at_hash, iat } = tokens.claims();
  assert.deepEqual({ sub, aud, nonce, amr }, { sub: sam.id, aud: client.id, nonce: "n-1", amr: ["pwd"] });
  assert.ok(start <= auth_time && auth_time <= iat);
  assert.equal(
    at_hash,
    createHash("sha256").update(tokens.access_token).digest().subarray(0, 16).toString("base64url"),
  );
  const sessions = await aegis.call("GET", "/auth/sessions", { token: sam.token });
  assert.equal(sid, sessions.items.find((session) => !session.current).id);

  const renewed = (await client.refresh(tokens)).claims();
  assert.deepEqual([renewed.sub, renewed.sid, renewed.auth_time, renewed.nonce], [sub, sid, auth_time, undefined]);
});

test("a user with a second factor is asked for it, and amr says so", async () => {
  const [client, { token, agent }] = [await register(aegis, { first_party: true }), await newPerson(aegis)];
  const { code } = await addAuthenticatorApp(aegis, token);
  const { url, checks } = await client.begin();
  const question = await agent.agree(url);
  await assertRefused(client.tokens(agent, { prompt: "none" }), "login_required");
  const back = await agent.submit(question, { code: code(1) });
  assert.deepEqual((await oidc.authorizationCodeGrant(client.config, back.url, checks)).claims().amr, [
    "pwd",
    "otp",
    "mfa",
  ]);
});

test("the database holds no client secret, code or refresh token", async () => {
  const client = await register(aegis);
  const back = await client.authorize(pat.agent);
  const { refresh_token } = await back.redeem();
  // The log comes first: a checkpoint between the two reads moves its pages to the main file.
  const read = (name) => readFile(join(aegis.data, name), "latin1");
  const stored = (await read("dynamodb.sqlite-wal")) + (await read("dynamodb.sqlite"));
  assert.ok(stored.includes(client.id));
  for (const secret of [
    client.registration.client_secret,
    back.url.searchParams.get("code"),
    refresh_token.slice(-32),
  ]) {
    assert.ok(!stored.includes(secret));
  }
});

test("there is no ID token without the scope openid, and no refresh token without that grant type", async () => {
  const client = await register(aegis, { grant_types: ["authorization_code"] });
  const tokens = await client.tokens(pat.agent, { scope: "email offline_access" });
  assert.deepEqual([tokens.id_token, tokens.refresh_token], [undefined, undefined]);
  assert.equal((await demo(aegis, tokens.access_token)).status, 200);
  await assertRefused(oidc.fetchUserInfo(client.config, tokens.access_token, pat.id), "insufficient_scope");
});

test("refreshes at the same moment all get the same successor", async () => {
  const client = await register(aegis);
  const tokens = await client.tokens(pat.agent);
  const answers = await Promise.all([1, 2, 3, 4, 5].map(() => client.refresh(tokens)));
  assert.equal(new Set(answers.map((answer) => answer.refresh_token)).size, 1);
  assert.equal((await demo(aegis, (await client.refresh(answers[0])).access_token)).status, 200);
});

test("a refresh may narrow the scope for one token, and never widen it", async () => {
  const client = await register(aegis);
  const narrow = await client.refresh(await client.tokens(pat.agent, { scope: "openid email" }), { scope: "openid" });
  assert.equal(narrow.scope, "openid");
  await assertRefused(client.refresh(narrow, { scope: "openid profile" }), "invalid_scope");
  assert.equal((await client.refresh(narrow)).scope, "openid email");
});

test("client credentials give a token with the scopes asked for and no user", async () => {
  const client = await register(aegis, MACHINE);
  const tokens = await oidc.clientCredentialsGrant(client.config, { scope: "report:read" });
  assert.deepEqual([tokens.id_token, tokens.refresh_token], [undefined, undefined]);
  const { user_id, client_id, scope, permissions, auth_method } = await demo(aegis, tokens.access_token);
  assert.deepEqual(
    [user_id, client_id, scope, permissions, auth_method],
    ["", client.id, "report:read", "report:read", "oauth"],
  );
  assert.equal((await oidc.clientCredentialsGrant(client.config)).scope, "report:read report:write");
  await assertRefused(oidc.clientCredentialsGrant(client.config, { scope: "report:delete" }), "invalid_scope");
});

test("a client gets only the grants that it is registered for", async () => {
  const { config } = await register(aegis);
  await assertRefused(oidc.clientCredentialsGrant(config), "unauthorized_client");
  await assertRefused(oidc.initiateDeviceAuthorization(config, {}), "unauthorized_client");
  await assertRefused(oidc.genericGrantRequest(config, "password", { username: pat.email }), "unsupported_grant_type");
});

test("a tool waits for its user, is told to slow down, and then gets tokens once, in a session of its own", async () => {
  const tool = await register(aegis, TOOL);
  const request = await oidc.initiateDeviceAuthorization(tool.config, { scope: "openid email" });
  await assertRefused(poll(tool, request), "authorization_pending");
  await assertRefused(poll(tool, request), "slow_down");
  assert.equal((await pat.agent.agree(request.verification_uri_complete)).title, "Device connected");
  await assertRefused(poll(await register(aegis, TOOL), request), "invalid_grant");

  const tokens = await oidc.pollDeviceAuthorizationGrant(tool.config, { ...request, interval: 0.01 });
  assert.equal(tokens.claims().email, pat.email);
  await assertRefused(poll(tool, request), "invalid_grant");
  const { access_token } = await tool.refresh(tokens);
  const sessions = await aegis.call("GET", "/auth/sessions", { token: pat.token });
  const own = sessions.items.find((session) => session.auth_method === "device_code");
  assert.equal((await demo(aegis, access_token)).session_id, own.id);
  await aegis.call("DELETE", `/auth/sessions/${own.id}`, { token: pat.token });
  assert.equal((await demo(aegis, access_token)).status, 401);
});

test("a first-party tool is asked about too, and a refusal is final", async () => {
  const tool = await register(aegis, { ...TOOL, first_party: true });
  const request = await oidc.initiateDeviceAuthorization(tool.config, {});
  await (await register(aegis)).tokens(pat.agent);
  const question = await pat.agent.open(request.verification_uri_complete);
  assert.equal((await pat.agent.open(`${request.verification_uri_complete}&decision=allow`)).title, "Allow Reports?");
  assert.equal((await pat.agent.submit(question, { decision: "deny" })).title, "Device refused");
  assert.equal((await pat.agent.submit(question, { decision: "allow" })).status, 401);
  await assertRefused(poll(tool, request), "access_denied");
});

test("wrong codes on the device page are limited as wrong passwords are", async (t) => {
  const limited = await startAegis({ RATE_LIMIT_ENABLED: "true", LOGIN_RATE_LIMIT_PER_MINUTE: "2" });
  t.after(() => limited.stop());
  const statuses = [];
  // Five, so that three fall into one minute.
  for (const digit of "23456")
    statuses.push((await fetch(`${limited.url}/oauth/device?user_code=AAAA-AAA${digit}`)).status);
  assert.deepEqual([...new Set(statuses)], [401, 429]);
});

test("a wrong or missing secret is invalid_client, in OAuth's form", async () => {
  const client = await register(aegis, MACHINE);
  for (const wrong of [oidc.ClientSecretBasic("ab+c/d%"), oidc.ClientSecretPost("ab+c/d%"), oidc.None()]) {
    await assertRefused(oidc.clientCredentialsGrant(await configure(aegis, client.id, wrong)), "invalid_client");
  }
  const answer = await postToken({ grant_type: "client_credentials", client_id: "nobody", client_secret: "x" });
  assert.deepEqual([answer.status, answer.error, typeof answer.error_description], [401, "invalid_client", "string"]);
});

test("Basic credentials work raw and form-encoded, but not together with a secret in the body", async () => {
  const { id, registration } = await register(aegis, MACHINE);
  const { client_secret } = registration;
  assert.match(client_secret, /^[a-z0-9]{64}$/);
  const [grant, encode] = [
    { grant_type: "client_credentials" },
    (text) => Buffer.from(text).toString("hex").replace(/../g, "%$&"),
  ];
  const basic = (name, secret) => ({ authorization: `Basic ${btoa(`${name}:${secret}`)}` });
  const raw = await postToken(grant, basic(id, client_secret));
  assert.deepEqual([raw.status, raw.token_type, raw.headers.get("cache-control")], [200, "Bearer", "no-store"]);
  assert.equal((await postToken(grant, basic(encode(id), encode(client_secret)))).status, 200);
  assert.equal((await postToken({ ...grant, client_secret }, basic(id, client_secret))).error, "invalid_request");
});

test("a rotated secret overlaps with its successor for as long as the admin says, and neither is shown again", async () => {
  const client = await register(aegis, MACHINE);
  const rotate = async (body) => {
    const { client_secret } = await aegis.admin("POST", `/oauth/clients/${client.id}/secret`, body);
    assert.ok(!JSON.stringify(await aegis.admin("GET", `/oauth/clients/${client.id}`)).includes(client_secret));
    return configure(aegis, client.id, oidc.ClientSecretBasic(client_secret));
  };
  const second = await rotate({});
  for (const config of [client.config, second]) await oidc.clientCredentialsGrant(config);
  const third = await rotate({ overlap_seconds: 0 });
  for (const config of [client.config, second])
    await assertRefused(oidc.clientCredentialsGrant(config), "invalid_client");
  await oidc.clientCredentialsGrant(third);
});

for (const alg of ["RS256", "PS256", "ES384", "Ed25519"]) {
  test(`private_key_jwt works with ${alg}`, async () => {
    const { privateKey, jwks } = await signingKey(alg);
    const client = await register(
      aegis,
      { ...MACHINE, token_endpoint_auth_method: "private_key_jwt", jwks },
      privateKey,
    );
    const { access_token } = await oidc.clientCredentialsGrant(client.config);
    assert.equal((await oidc.tokenIntrospection(client.config, access_token)).active, true);
  });
}

test("private_key_jwt follows the keys at jwks_uri when the client replaces them", async (t) => {
  const [old, next] = [await signingKey(), await signingKey()];
  [old.jwks.keys[0].kid, next.jwks.keys[0].kid] = ["old", "next"];
  let published = old.jwks;
  const { url: jwks_uri, stop } = await serveOtherSite((_, response) => response.end(JSON.stringify(published)));
  t.after(stop);
  const fields = { ...MACHINE, token_endpoint_auth_method: "private_key_jwt", jwks_uri };
  const client = await register(aegis, fields, { key: old.privateKey, kid: "old" });
  await oidc.clientCredentialsGrant(client.config);

  published = next.jwks;
  await oidc.clientCredentialsGrant(
    await configure(aegis, client.id, oidc.PrivateKeyJwt({ key: next.privateKey, kid: "next" })),
  );
  await assertRefused(oidc.clientCredentialsGrant(client.config), "invalid_client");
});

test("a stranger cannot make Aegis fetch a client's jwks_uri without limit", async (t) => {
  const settings = {
    RATE_LIMIT_ENABLED: "true",
    // An address gets 30 times this many fetches, or the limit below if that is greater.
    RATE_LIMIT_PER_MINUTE: "1",
    AUTHENTICATED_RATE_LIMIT_PER_MINUTE: "3",
    ALLOW_LOOPBACK_TARGETS: "true",
  };
  let fetches = 0;
  const [limited, keys] = [
    await startAegis(settings),
    await serveOtherSite((_, response) => response.end(`${++fetches}`)),
  ];
  t.after(keys.stop);
  t.after(() => limited.stop());
  const fields = { ...MACHINE, token_endpoint_auth_method: "private_key_jwt", jwks_uri: keys.url };
  const { config } = await register(limited, fields, (await signingKey()).privateKey);
  for (let attempt = 0; attempt < 70; attempt++) await assert.rejects(oidc.clientCredentialsGrant(config));
  // The attempts may fall into two minutes.
  assert.ok(fetches >= 30 && fetches <= 60, `${fetches} fetches`);
});

test("an assertion works once, and only if it is fresh, the client's own and meant for Aegis", async () => {
  const { privateKey, jwks } = await signingKey();
  const { id } = await register(aegis, { ...MACHINE, token_endpoint_auth_method: "private_key_jwt", jwks }, privateKey);
  const now = Math.floor(Date.now() / 1000);
  const claims = (changes) => ({
    iss: id,
    sub: id,
    aud: `${aegis.url}/oauth/token`,
    jti: randomUUID(),
    exp: now + 300,
    ...changes,
  });
  const sign = (changes, key = privateKey) =>
    new jose.SignJWT(claims(changes)).setProtectedHeader({ alg: "ES256" }).sign(key);
  const client_assertion_type = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
  const send = async (client_assertion) =>
    (await postToken({ grant_type: "client_credentials", client_assertion_type, client_assertion })).status;

  const good = await sign();
  assert.deepEqual((await Promise.all([good, good, good].map(send))).sort(), [200, 401, 401]);
  const bad = {
    expired: sign({ exp: now - 120 }),
    "valid for a day": sign({ exp: now + 86_400 }),
    early: sign({ nbf: now + 280 }),
    "for another server": sign({ aud: "https://other.example.com" }),
    "for another server too": sign({ aud: [aegis.url, "https://other.example.com"] }),
    "from another issuer": sign({ iss: "someone" }),
    "without jti": sign({ jti: undefined }),
    "by another key": sign({}, (await signingKey()).privateKey),
    unsigned: new jose.UnsecuredJWT(claims()).encode(),
  };
  for (const [what, assertion] of Object.entries(bad)) assert.equal(await send(await assertion), 401, what);
});

test("a registration that could not be used safely is refused by field", async () => {
  const secretKey = await jose.exportJWK((await jose.generateKeyPair("ES256", { extractable: true })).privateKey);
  const uris = [
    "http://app.example.com/cb",
    "https://*.example.com/cb",
    "https://app.example.com/cb#x",
    "javascript:void(0)",
    "/cb",
  ];
  for (const [field, fields] of [
    ...uris.map((uri) => ["redirect_uris", { redirect_uris: [uri] }]),
    ["redirect_uris", {}],
    ["grant_types", { ...MACHINE, token_endpoint_auth_method: "none" }],
    ["jwks", { ...MACHINE, token_endpoint_auth_method: "private_key_jwt" }],
    ["jwks", { ...MACHINE, token_endpoint_auth_method: "private_key_jwt", jwks: { keys: [secretKey] } }],
  ]) {
    const { status, body } = await aegis.request("POST", "/oauth/clients", {
      token: aegis.adminKey,
      body: { name: "App", ...fields },
    });
    assert.deepEqual([status, Object.keys(body.fields ?? {})], [400, [field]], JSON.stringify(fields));
  }
});
