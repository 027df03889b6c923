// What a client's token can do behind the authorizer, and every way in which it ends.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import * as oidc from "openid-client";
import { eventually, startAegis } from "../../support/aegis.js";
import { assertRefused, CALLBACK, demo, register } from "./relying-party.js";
import { newPerson } from "./user-agent.js";

const AUDIENCE = "https://reports.example.com";
const SCOPES = ["openid", "email", "report:read", "report:write", "tenant.users.manage"];
let aegis, pat;

before(async () => {
  aegis = await startAegis({ AUTHORIZER_AUDIENCE: AUDIENCE, REFRESH_REUSE_GRACE_SECONDS: "0" });
  pat = await newPerson(aegis, { role: "tenant_admin" });
});
after(() => aegis.stop());

const reportsClient = (fields) =>
  register(aegis, {
    audience: AUDIENCE,
    scopes: SCOPES,
    grant_types: ["authorization_code", "refresh_token", "client_credentials"],
    ...fields,
  });
const isActive = async (client, token) => (await oidc.tokenIntrospection(client.config, token)).active;

const ENDINGS = {
  "its session is ended": ({ user, tokens }) =>
    aegis.call("DELETE", `/auth/sessions/${tokens.claims().sid}`, { token: user.token }),
  "its user is revoked": ({ user }) => aegis.admin("POST", `/users/${user.id}/revoke`),
  "its user is disabled": ({ user }) => aegis.admin("PATCH", `/users/${user.id}`, { status: "disabled" }),
  "consent is withdrawn": ({ user, client }) =>
    aegis.call("DELETE", `/oauth/consents/${client.id}`, { token: user.token }),
  "its refresh token is revoked": ({ client, tokens }) => oidc.tokenRevocation(client.config, tokens.refresh_token),
  "its refresh token is used twice": async ({ client, tokens }) => {
    const renewed = await client.refresh(tokens);
    await assertRefused(client.refresh(tokens), "invalid_grant");
    await assertRefused(client.refresh(renewed), "invalid_grant");
  },
};

for (const [when, end] of Object.entries(ENDINGS)) {
  test(`a token fails on the next request when ${when}`, async () => {
    const [client, user] = [await reportsClient(), when.startsWith("its user") ? await newPerson(aegis) : pat];
    const tokens = await client.tokens(user.agent);
    assert.equal((await demo(aegis, tokens.access_token)).status, 200);
    await end({ user, client, tokens });
    assert.equal((await demo(aegis, tokens.access_token)).status, 401);
    for (const token of [tokens.access_token, tokens.refresh_token]) {
      assert.deepEqual(await oidc.tokenIntrospection(client.config, token), { active: false });
    }
    await assertRefused(client.refresh(tokens), "invalid_grant");
  });
}

test("deleting a client ends its own tokens and its users' at once", async () => {
  const client = await reportsClient();
  const [delegated, own] = [await client.tokens(pat.agent), await oidc.clientCredentialsGrant(client.config)];
  const statuses = () =>
    Promise.all([delegated, own].map(async ({ access_token }) => (await demo(aegis, access_token)).status));
  assert.deepEqual(await statuses(), [200, 200]);
  await aegis.admin("DELETE", `/oauth/clients/${client.id}`);
  assert.deepEqual(await statuses(), [401, 401]);
  await assertRefused(client.refresh(delegated), "invalid_client");
});

test("revoking an access token ends that token alone, and only its own client can", async () => {
  const [client, stranger] = [await reportsClient(), await reportsClient()];
  const tokens = await client.tokens(pat.agent);
  await oidc.tokenRevocation(stranger.config, tokens.refresh_token);
  await oidc.tokenRevocation(client.config, "never-issued");
  for (const { access_token } of [tokens, await oidc.clientCredentialsGrant(client.config)]) {
    await oidc.tokenRevocation(stranger.config, access_token);
    assert.equal((await demo(aegis, access_token)).status, 200);
    await oidc.tokenRevocation(client.config, access_token, { token_type_hint: "refresh_token" });
    assert.equal((await demo(aegis, access_token)).status, 401);
  }
  assert.equal((await demo(aegis, (await client.refresh(tokens)).access_token)).status, 200);
});

test("a code is worthless once its session has ended", async () => {
  const client = await reportsClient();
  const [tokens, back] = [await client.tokens(pat.agent), await client.authorize(pat.agent)];
  await ENDINGS["its session is ended"]({ user: pat, tokens });
  await assertRefused(back.redeem(), "invalid_grant");
});

test("the context shows the client and scope, and nothing of the user's role or address", async () => {
  const client = await reportsClient();
  const tokens = await client.tokens(pat.agent);
  assert.deepEqual(await demo(aegis, tokens.access_token), {
    status: 200,
    auth_method: "oauth",
    client_id: client.id,
    scope: "openid",
    user_id: pat.id,
    tenant_id: pat.tenant_id,
    session_id: tokens.claims().sid,
    amr: "pwd",
    auth_time: String(tokens.claims().auth_time),
    email: "",
    email_verified: "false",
    role: "none",
    permissions: "",
  });
});

test("an authorizer that requires an audience refuses other clients' tokens and Aegis's own", async () => {
  const { access_token } = await (await register(aegis)).tokens(pat.agent);
  for (const token of [access_token, pat.token]) {
    const { status, detail } = await demo(aegis, token);
    assert.deepEqual([status, detail], [403, "This credential is meant for another audience"]);
  }
});

test("no token of a client can use Aegis's API, in the header or as a cookie, whatever its scope or audience", async () => {
  const client = await reportsClient({ audience: "aegis" });
  const delegated = await client.tokens(pat.agent, { scope: SCOPES.join(" ") });
  for (const { access_token: token } of [delegated, await oidc.clientCredentialsGrant(client.config)]) {
    for (const route of [
      "GET /auth/me",
      "GET /users",
      "GET /auth/sessions",
      "POST /api-keys",
      "POST /auth/socket-ticket",
    ]) {
      assert.equal((await aegis.request(...route.split(" "), { token })).status, 403, route);
    }
    assert.equal((await aegis.request("GET", "/auth/me", { headers: { cookie: `aegis_token=${token}` } })).status, 401);
  }
});

test("ID tokens and refresh tokens are not access tokens, nor the other way round", async () => {
  const client = await reportsClient();
  const tokens = await client.tokens(pat.agent);
  for (const token of [tokens.id_token, tokens.refresh_token]) {
    assert.equal((await demo(aegis, token)).status, 401);
    await assertRefused(oidc.fetchUserInfo(client.config, token, pat.id), "invalid_token");
  }
  assert.equal(await isActive(client, tokens.id_token), false);
  await assertRefused(client.refresh({ refresh_token: tokens.access_token }), "invalid_grant");
  assert.equal(
    (await aegis.request("POST", "/auth/refresh", { body: { refresh_token: tokens.refresh_token } })).status,
    401,
  );
  await assertRefused(
    client.tokens(pat.agent, { id_token_hint: tokens.access_token, prompt: "none" }),
    "login_required",
  );
});

test("scopes are permissions only as far as the user and the client hold them at that moment", async () => {
  const [client, user] = [await reportsClient(), await newPerson(aegis, { role: "tenant_admin" })];
  const { access_token } = await client.tokens(user.agent, { scope: SCOPES.join(" ") });
  const permissions = async () => (await demo(aegis, access_token)).permissions;
  const become = (role) => aegis.admin("POST", "/rbac/grant", { user_id: user.id, role });
  assert.equal(await permissions(), "report:read report:write");
  await become("tenant_manager");
  assert.equal(await permissions(), "report:read");
  await become("user");
  assert.equal(await permissions(), "");
  await become("tenant_admin");
  await aegis.admin("PATCH", `/oauth/clients/${client.id}`, { scopes: ["openid", "report:write"] });
  assert.equal(await permissions(), "report:write");
});

test("introspection tells a client of its own tokens and its audience's, and a public client nothing", async () => {
  const [client, service, stranger] = [await reportsClient(), await reportsClient(), await register(aegis)];
  const tokens = await client.tokens(pat.agent, { scope: "openid report:read" });
  assert.deepEqual(await oidc.tokenIntrospection(service.config, tokens.access_token), {
    active: true,
    iss: aegis.url,
    sub: pat.id,
    aud: AUDIENCE,
    client_id: client.id,
    scope: "openid report:read",
    permissions: ["report:read"],
    token_type: "Bearer",
    exp: tokens.claims().exp,
    tenant_id: pat.tenant_id,
  });
  assert.equal(await isActive(client, tokens.refresh_token), true);
  assert.equal(await isActive(service, tokens.refresh_token), false);
  for (const token of [tokens.access_token, pat.token, "nonsense"])
    assert.equal(await isActive(stranger, token), false);
  await assertRefused(
    isActive(await register(aegis, { token_endpoint_auth_method: "none" }), tokens.access_token),
    "invalid_client",
  );
});

test("a tenant's client serves that tenant's members, there alone, while the tenant is active", async () => {
  const { id: tenant_id } = await aegis.admin("POST", "/tenants", { name: "Acme" });
  const [client, member] = [await reportsClient({ tenant_id }), await newPerson(aegis)];
  await assertRefused(client.tokens(member.agent), "access_denied");
  await assertRefused(client.tokens((await newPerson(aegis, { role: "admin" })).agent), "access_denied");
  await aegis.admin("POST", "/rbac/grant", { user_id: member.id, role: "user", tenant_id });
  const tokens = await client.tokens(member.agent);
  const own = await oidc.clientCredentialsGrant(client.config);
  for (const { access_token } of [tokens, own]) {
    assert.equal((await demo(aegis, access_token)).tenant_id, tenant_id);
    assert.equal((await demo(aegis, access_token, { "x-tenant-id": member.tenant_id })).status, 403);
  }
  assert.equal(await isActive(client, (await (await reportsClient()).tokens(pat.agent)).access_token), false);

  await aegis.admin("DELETE", `/tenants/${tenant_id}/users/${member.id}`);
  assert.equal((await demo(aegis, tokens.access_token)).status, 403);
  await assertRefused(client.refresh(tokens), "invalid_grant");
  assert.equal(await isActive(client, tokens.refresh_token), false);

  await aegis.admin("PATCH", `/tenants/${tenant_id}`, { status: "suspended" });
  await eventually("the suspension", async () => (await demo(aegis, own.access_token)).status === 403);
});

test("a tenant's admin manages that tenant's clients alone, and cannot name an audience", async () => {
  const call = (method, path, body) => aegis.request(method, `/oauth/clients${path}`, { token: pat.token, body });
  const [fields, platform] = [{ name: "Ours", redirect_uris: [CALLBACK] }, await register(aegis)];
  const { body: own } = await call("POST", "", fields);
  assert.equal(own.tenant_id, pat.tenant_id);
  assert.deepEqual(
    (await call("GET", "")).body.items.map(({ client_id }) => client_id),
    [own.client_id],
  );
  assert.equal((await call("PATCH", `/${own.client_id}`, { audience: AUDIENCE })).status, 403);
  assert.equal((await call("POST", `/${platform.id}/secret`, {})).status, 404);
  assert.equal((await call("DELETE", `/${platform.id}`)).status, 404);
});

test("an address that only a tenant's admin vouched for is not called verified", async () => {
  const [client, user] = [await register(aegis), await newPerson(aegis)];
  user.agent.email = "director@example.com";
  await aegis.call("PATCH", `/users/${user.id}`, { token: pat.token, body: { email: user.agent.email } });
  const { email, email_verified } = (await client.tokens(user.agent, { scope: "openid email" })).claims();
  assert.deepEqual([email, email_verified], ["director@example.com", false]);
});
