// What an upstream provider must not get away with. Each case changes one thing in a sign-in that works.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { UnsecuredJWT, generateKeyPair } from "jose";
import { PASSWORD, startAegis } from "../../support/aegis.js";
import { addAuthenticatorApp } from "../../support/authenticator-app.js";
import { CLIENT, openIdStandIn, signed } from "./stand-in.js";
import { Jar, person, trips } from "./trip.js";

let aegis, standIn, plain;
let providers = 0;

async function connect(settings, token = aegis.adminKey) {
  const body = { name: `Provider ${++providers}`, issuer: standIn.url, ...CLIENT, ...settings };
  return trips(aegis, standIn, await aegis.call("POST", "/sso/providers", { token, body }));
}

before(async () => {
  [aegis, standIn] = await Promise.all([startAegis({ ALLOW_LOOPBACK_TARGETS: "true" }), openIdStandIn()]);
  plain = await connect();
});
after(async () => {
  standIn?.stop();
  await aegis?.stop();
});

test("the unchanged sign-in works, also from a provider whose clock is a minute ahead", async () => {
  const nbf = Math.floor(Date.now() / 1000) + 60;
  assert.equal((await plain.admits(person("ada", { nbf }))).email, "ada@example.com");
});

const HOUR_AGO = Math.floor(Date.now() / 1000) - 3600;
const stranger = await generateKeyPair("RS256");
const withSecret = (claims) => signed(claims, Buffer.from(CLIENT.client_secret), "HS256");
const BAD_ANSWERS = {
  "another nonce": [person("ada", { nonce: "other" }), /wrong nonce/],
  "no nonce": [person("ada", { nonce: undefined }), /wrong nonce/],
  "another audience": [person("ada", { aud: "other" }), /another client/],
  "a second audience as its party": [person("ada", { aud: [CLIENT.client_id, "b"], azp: "b" }), /another client/],
  "another issuer": [person("ada", { iss: "https://other.example.com" }), /another issuer/],
  "an expired token": [person("ada", { exp: HOUR_AGO }), /has expired/],
  "a token that is not yet valid": [person("ada", { nbf: HOUR_AGO + 7200 }), /is not yet valid/],
  "no expiry": [person("ada", { exp: undefined }), /has expired/],
  "no subject": [person("ada", { sub: "" }), /no subject/],
  "another key": [{ sign: (claims) => signed(claims, stranger.privateKey) }, /signature does not verify/],
  "alg none": [{ sign: (claims) => new UnsecuredJWT(claims).encode() }, /signature does not verify/],
  "HS256 under the client secret": [{ sign: withSecret }, /signature does not verify/],
  "no ID token": [{ sign: () => undefined }, /ID token is missing/],
  "another issuer in the redirect": [{ answer: { iss: "https://other.example.com" } }, /another issuer/],
  "an error in the redirect": [{ answer: { error: "access_denied" } }, /answered access_denied/],
  "a refusal at the token endpoint": [{ refuse: true }, /token endpoint failed: invalid_grant/],
  "userinfo about someone else": [{ claims: { sub: "id-ada" }, userinfo: person("bo").claims }, /someone else/],
};
for (const [name, [says, cause]] of Object.entries(BAD_ANSWERS)) {
  test(`an answer with ${name} is refused`, () => plain.refuses({ ...person("ada"), ...says }, cause));
}

test("a state works only in its own browser, at its own provider, and once", async () => {
  const [jar, other, second] = [new Jar(aegis), new Jar(aegis), await connect()];
  standIn.says = person("ada");
  const callback = await jar.setOut(plain.login_url);
  await other.refused(callback, /state is not one/);
  await other.setOut(plain.login_url);
  await other.refused(callback, /state is not one/);
  await jar.refused(callback.replace(plain.redirect_uri, second.redirect_uri), /state is not one/);
  await jar.refused(callback.replace(/&state=.*/, ""), /state is not one/);
  await jar.admitted(callback);
  await jar.refused(callback, /state is not one/);
});

test("of two callbacks at the same moment, one signs in; two tabs each finish their own", async () => {
  const jar = new Jar(aegis);
  standIn.says = person("ada");
  const [first, second] = [await jar.setOut(plain.login_url), await jar.setOut(plain.login_url)];
  assert.deepEqual((await Promise.all([jar.get(first), jar.get(first)])).map(({ status }) => status).sort(), [200, 401]);
  await jar.admitted(second);
});

test("an address links to its account only when the provider has verified it and is trusted for it", async () => {
  const { id, email } = await aegis.user("cy@example.com");
  for (const email_verified of [false, "false", undefined]) {
    await plain.refuses(person("cy", { email_verified }), /has not verified it/);
  }
  await (await connect({ trust_email: false })).refuses(person("cy"), /not trusted/);
  assert.equal((await plain.admits(person("cy", { email: "Cy@Example.com", email_verified: "true" }))).id, id);
  assert.ok(await aegis.signIn(email), "a verified account keeps its password");
});

test("an identity is its issuer and subject: a changed address does not lead to another account", async () => {
  const { id } = await plain.admits(person("di"));
  assert.equal((await plain.admits(person("di", { email: "root@example.com" }))).id, id);
});

test("linking to an unverified account ends its password, sessions and keys", async () => {
  const { id, email, token } = await aegis.user("eli@example.com");
  const { key } = await aegis.call("POST", "/api-keys", { token, body: { name: "Left behind", scope: "read" } });
  await aegis.admin("PATCH", `/users/${id}`, { email_verified: false });
  const statuses = () =>
    Promise.all([token, key].map(async (token) => (await aegis.request("GET", "/auth/me", { token })).status));
  assert.deepEqual(await statuses(), [200, 200]);
  const owner = await plain.admits(person("eli"));
  assert.deepEqual([owner.id, owner.has_password, owner.email_verified], [id, false, true]);
  assert.deepEqual(await statuses(), [401, 401]);
  assert.equal((await aegis.request("POST", "/auth/login", { body: { email, password: PASSWORD } })).status, 401);
});

test("a provider's word does not skip the second factor, or let a disabled user in", async () => {
  const { id, token } = await aegis.user("fay@example.com");
  await addAuthenticatorApp(aegis, token);
  const jar = new Jar(aegis);
  standIn.says = person("fay");
  assert.match(await (await jar.get(await jar.setOut(plain.login_url))).text(), /Two-step verification/);
  assert.equal((await jar.get("/api/v1/auth/me")).status, 401);
  await aegis.admin("PATCH", `/users/${id}`, { status: "disabled" });
  await plain.refuses(person("fay"), /user_disabled/);
});

test("allowed_domains admits only verified addresses in exactly those domains", async () => {
  const limited = await connect({ allowed_domains: ["@Example.com"] });
  await limited.admits(person("gus"));
  for (const claims of [{ email: "hal@example.org" }, { email: "hal@sub.example.com" }, { email_verified: false }]) {
    await limited.refuses(person("hal", claims), /outside the allowed domains/);
  }
});

test("with create_users off, an unknown person gets no account", async () => {
  await (await connect({ create_users: false })).refuses(person("ida"), /creates none/);
});

test("an admin's provider gives only lower roles, and signs in the super admin only with their consent", async () => {
  const { token } = await aegis.user("operator@example.com", { role: "admin" });
  const theirs = await connect({ role_claim: "realm_access.roles" }, token);
  await theirs.refuses(person("root"), /more rights than the admin/);
  const realm_access = { roles: ["super_admin", "admin", "tenant_manager"] };
  assert.equal((await theirs.admits(person("jo", { realm_access }))).role, "tenant_manager");

  await aegis.admin("PATCH", `/sso/providers/${theirs.id}`, { name: "Renamed by the super admin" });
  await theirs.refuses(person("root"), /more rights than the admin/);
  await aegis.admin("PATCH", `/sso/providers/${theirs.id}`, { raise_ceiling: true });
  assert.equal((await theirs.admits(person("root"))).role, "super_admin");
});

test("a tenant's provider reaches no outsider, no platform role and no other tenant", async () => {
  const tenant = await aegis.admin("POST", "/tenants", { name: "Branch" });
  const { token } = await aegis.user("branch@example.com", { tenant_id: tenant.id, role: "tenant_admin" });
  const theirs = await connect({ tenant_id: tenant.id, role_claim: "roles" }, token);
  const made = await theirs.admits(person("kit", { roles: ["admin", "tenant_owner"] }));
  assert.deepEqual([made.tenant_id, made.role], [tenant.id, "user"]);

  // The same issuer and subject as an identity that the platform's provider has linked.
  const outsider = await plain.admits(person("lee"));
  await theirs.refuses(person("lee"), /outside the connection's tenant/);
  await theirs.refuses(person("root"), /has a platform role/);
  for (const body of [{ role_mapping: { staff: "admin" } }, { default_role: "tenant_owner" }]) {
    assert.equal((await aegis.request("PATCH", `/sso/providers/${theirs.id}`, { token, body })).status, 403);
  }
  assert.equal((await aegis.request("GET", `/sso/providers/${plain.id}`, { token })).status, 404);

  await aegis.admin("POST", "/rbac/grant", { user_id: outsider.id, role: "user", tenant_id: tenant.id });
  assert.deepEqual((await theirs.admits(person("lee"))).tenants.map(({ id }) => id), [tenant.id]);
});

test("a provider with no client id is off, until it gets one", async () => {
  const idle = await connect({ name: "Later", client_id: null });
  const offered = async () => (await (await fetch(`${aegis.url}/login`)).text()).includes("Continue with Later");
  assert.deepEqual([idle.enabled, await offered()], [false, false]);
  assert.equal((await new Jar(aegis).get(idle.login_url)).status, 404);
  await aegis.admin("PATCH", `/sso/providers/${idle.id}`, { client_id: CLIENT.client_id });
  assert.ok(await offered());
  await idle.admits(person("ada"));
});

test("a client secret is never shown, and does not follow the provider to another issuer", async (t) => {
  const [moving, elsewhere] = [await connect(), await openIdStandIn()];
  t.after(elsewhere.stop);
  assert.ok(moving.has_client_secret && !JSON.stringify(moving).includes(CLIENT.client_secret));
  const moved = await aegis.admin("PATCH", `/sso/providers/${moving.id}`, { issuer: elsewhere.url });
  assert.equal(moved.has_client_secret, false);
});

test("a tenant admin's private URL is refused when it is saved, and never fetched", async (t) => {
  const strict = await startAegis();
  t.after(() => strict.stop());
  const { token } = await strict.user("branch@example.com", { role: "tenant_admin" });
  const seen = standIn.requests;
  for (const host of ["127.0.0.1", "localhost", "2130706433", "[::ffff:127.0.0.1]"]) {
    const url = standIn.url.replace("127.0.0.1", host);
    const body = { name: "Own", issuer: url, ...CLIENT };
    const provider = await strict.request("POST", "/sso/providers", { token, body });
    assert.match(provider.body.fields.issuer, /private or reserved/);
    const saml = await strict.request("PUT", "/sso/config", { token, body: { idp_metadata_url: url } });
    assert.match(saml.body.fields.idp_metadata_url, /private or reserved/);
  }
  assert.equal(standIn.requests, seen);
});
