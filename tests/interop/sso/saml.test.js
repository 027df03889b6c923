// SAML in Chromium, against SimpleSAMLphp on another site.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { inflateRawSync } from "node:zlib";
import { BINARY } from "../../support/aegis.js";
import {
  assertSignedOut, audited, follow, fromPage, heading, hostedPages, landed, press,
} from "../../support/visitor.js";
import { askToEnrol } from "./device.js";
import { assertRefused } from "./refusal.js";
import { startSimpleSamlPhp } from "./simplesamlphp.js";

const LOGIN = "/api/v1/sso/login";
const DEFAULTS = {
  enabled: true, role_mapping: {}, attribute_mapping: {}, allow_idp_initiated: false, allow_sha1: false,
  group_separator: "", ignore_group_case: false,
};
let idp;
const site = hostedPages({}, async () => (idp = await startSimpleSamlPhp()));
after(() => idp?.stop());

/** Sets both sides up afresh from each other's metadata. `sp` is how the provider treats us, `host` its own options. */
async function connect(config = {}, { sp, host, query = "", token = site.aegis.adminKey } = {}) {
  idp.host(host);
  const pasted = config.idp_metadata_url || config.idp_certificate ? {} : { idp_metadata: await metadata() };
  const body = { ...DEFAULTS, name: "Example Corp", ...pasted, ...config };
  const saved = await site.aegis.call("PUT", `/sso/config${query}`, { token, body });
  await idp.trust(saved.metadata_url, sp);
  return saved;
}

const metadata = async () => (await fetch(idp.metadataUrl)).text();
const me = async (page) => (await fromPage(page, "GET", "/auth/me")).body;

/** Starts at `path` and logs in at the provider. Gives the page, and what the browser carried each way. */
async function through(t, path, name, attributes) {
  const page = await site.open(t);
  const asked = page.waitForRequest((request) => request.url().startsWith(idp.ssoUrl));
  await page.goto(path, { waitUntil: "commit" });
  const answered = page.waitForRequest((request) => request.url().includes("/sso/callback"));
  await idp.logIn(page, name, attributes);
  const posted = (await answered).postDataJSON();
  return { page, request: await asked, posted, xml: Buffer.from(posted.SAMLResponse, "base64").toString() };
}

test("the button signs a new person in, lands on a deep link, and finds them again in another letter case", async (t) => {
  await connect();
  const next = `/demo/reports?filter=${"region%3Dnorth,".repeat(12)}`;
  const page = await site.open(t, `/login?${new URLSearchParams({ next })}`);
  const asked = page.waitForRequest((request) => request.url().startsWith(idp.ssoUrl));
  await follow(page, "Continue with Example Corp");
  const query = new URL((await asked).url()).searchParams;
  assert.ok(query.get("RelayState").length <= 80);
  assert.doesNotMatch(inflateRawSync(Buffer.from(query.get("SAMLRequest"), "base64")).toString(), /AuthnContext/);
  await idp.logIn(page, "zoe", { displayName: "Zoë Müller-李 & <Co>" });
  const first = await landed(page, next);
  assert.deepEqual([first.email, first.role], ["zoe@example.com", "user"]);
  assert.equal((await me(page)).name, "Zoë Müller-李 & <Co>");
  const cookie = (await page.context().cookies()).find(({ name }) => name === "aegis_token");
  assert.deepEqual([cookie.sameSite, cookie.httpOnly], ["Strict", true]);

  const again = await through(t, "/admin/login/saml", "zoe", { mail: "Zoe@Example.com", givenName: "Zoë", sn: "Li" });
  assert.equal((await landed(again.page)).user_id, first.user_id);
  assert.equal((await me(again.page)).name, "Zoë Li");
});

const protection = (encrypted, response, assertion) => ({
  sp: { "assertion.encryption": encrypted, "saml20.sign.response": response, "saml20.sign.assertion": assertion },
});
const SIGNED = { response: [true, false], assertion: [false, true], both: [true, true] };

for (const encrypted of [false, true]) {
  for (const [signed, [response, assertion]] of Object.entries(SIGNED)) {
    test(`${encrypted ? "an encrypted" : "a plain"} assertion signs in with the signature on: ${signed}`, async (t) => {
      await connect({}, protection(encrypted, response, assertion));
      const { page, xml } = await through(t, LOGIN, "ada", { cn: "Åsa Öberg" });
      assert.equal(xml.includes("ada@example.com"), !encrypted);
      assert.equal(xml.split("<ds:SignatureValue>").length - 1, Number(response) + Number(assertion && !encrypted));
      assert.equal((await landed(page)).email, "ada@example.com");
      assert.equal((await me(page)).name, "Åsa Öberg");
    });
  }
}

test("encryption is no substitute for a signature", async (t) => {
  await connect({}, protection(true, false, false));
  await assertRefused(site.aegis, (await through(t, LOGIN, "ada")).page, /neither the response nor the assertion/);
});

for (const [binding, method] of [["HTTP-Redirect", "GET"], ["HTTP-POST", "POST"]]) {
  test(`${binding}: metadata that wants signed requests gets them, and the provider verifies them`, async (t) => {
    const host = { "sign.authnrequest": true, "redirect.sign": true, "validate.authnrequest": true };
    host.SingleSignOnServiceBinding = `urn:oasis:names:tc:SAML:2.0:bindings:${binding}`;
    const saved = await connect({}, { host });
    assert.equal(saved.sign_requests, true);
    const { page, request } = await through(t, LOGIN, "bo");
    assert.equal(request.method(), method);
    assert.equal((await landed(page)).email, "bo@example.com");

    await site.aegis.admin("PUT", "/sso/config", { sign_requests: false });
    await page.goto(LOGIN, { waitUntil: "commit" });
    await page.getByText(/no signature found/i).first().waitFor();
  });
}

test("the POST binding and the way back work without JavaScript", async (t) => {
  await connect({ binding: "post" });
  const page = await site.open(t, LOGIN, { javaScriptEnabled: false });
  await press(page, "Continue");
  await idp.logIn(page, "cy");
  await press(page, "Submit");
  await press(page, "Continue");
  assert.equal((await landed(page)).email, "cy@example.com");
});

test("set up by fields, a sign-on address keeps its query, and either of two certificates may sign", async (t) => {
  const second = idp.makeKey("second");
  const fields = { idp_entity_id: idp.entityId, idp_sso_url: `${idp.ssoUrl}?idpid=C0abc`, binding: "redirect" };
  const config = { ...fields, idp_certificate: [idp.certificate, second], sign_requests: true };
  const host = { privatekey: "second.key", certificate: "second.crt", "validate.authnrequest": true };
  assert.equal((await connect(config, { host })).certificates.length, 2);
  const { page, request } = await through(t, LOGIN, "di");
  assert.equal(new URL(request.url()).searchParams.get("idpid"), "C0abc");
  await landed(page);

  idp.makeKey("third");
  idp.host({ privatekey: "third.key", certificate: "third.crt" });
  await assertRefused(site.aegis, (await through(t, LOGIN, "di")).page, /signature does not verify/);
});

test("metadata is imported from its address, with the next certificate of a rollover", async (t) => {
  idp.makeKey("next");
  const host = { new_privatekey: "next.key", new_certificate: "next.crt" };
  const saved = await connect({ idp_metadata_url: idp.metadataUrl }, { host });
  assert.deepEqual([saved.idp_entity_id, saved.idp_sso_url], [idp.entityId, idp.ssoUrl]);
  const subjects = saved.certificates.map(({ subject }) => subject);
  assert.deepEqual(subjects.sort(), ["CN=first.example.com", "CN=next.example.com"]);
  idp.host({ privatekey: "next.key", certificate: "next.crt" });
  await landed((await through(t, LOGIN, "eli")).page);
});

test("groups give the highest mapped role at each sign-in, and leaving them takes it away", async (t) => {
  const managers = "CN=Geschäftsführung,OU=Groups,DC=example,DC=com";
  await connect({ role_mapping: { [managers]: "tenant_manager", audit: "readonly" } });
  const roleWith = async (groups) => (await landed((await through(t, LOGIN, "fay", { groups })).page)).role;
  assert.equal(await roleWith(["audit", managers, "admin"]), "tenant_manager");
  assert.equal(await roleWith(["admin"]), "user");
});

test("a group matches by its exact name, unless the connection splits values or ignores case", async (t) => {
  const role_mapping = { admins: "tenant_manager" };
  const roleWith = async (groups) => (await landed((await through(t, LOGIN, "flo", { groups })).page)).role;
  await connect({ role_mapping });
  assert.equal(await roleWith(["Lunch with interns, admins", "Admins"]), "user");
  await connect({ role_mapping, group_separator: ",", ignore_group_case: true });
  assert.equal(await roleWith(["staff, Admins"]), "tenant_manager");
});

test("a sign-in that the provider starts is refused until it is switched on, and then works once", async (t) => {
  const { sp_entity_id, acs_url } = await connect();
  const portal = `${idp.ssoUrl}?${new URLSearchParams({ spentityid: sp_entity_id, RelayState: "/demo/tile" })}`;
  await assertRefused(site.aegis, (await through(t, portal, "gus")).page, /started by the provider is off/);

  await site.aegis.admin("PUT", "/sso/config", { allow_idp_initiated: true });
  const { page, posted } = await through(t, portal, "gus");
  assert.equal((await landed(page, "/demo/tile")).email, "gus@example.com");
  assert.equal((await fetch(acs_url, { method: "POST", body: new URLSearchParams(posted) })).status, 401);
  await audited(site.aegis, "auth.login_failed", ({ details }) => /already used/.test(details.failure_reason));
});

test("a request that one browser started cannot be finished in another", async (t) => {
  await connect({ allow_idp_initiated: true });
  const started = await fetch(site.aegis.url + LOGIN, { redirect: "manual" });
  const { page } = await through(t, started.headers.get("location"), "hal");
  await assertRefused(site.aegis, page, /not a request that this browser has open/);
});

test("SHA-1 is refused until it is allowed", async (t) => {
  await connect({}, { sp: { "signature.algorithm": "http://www.w3.org/2000/09/xmldsig#rsa-sha1" } });
  await assertRefused(site.aegis, (await through(t, LOGIN, "ida")).page, /SHA-1/);
  await site.aegis.admin("PUT", "/sso/config", { allow_sha1: true });
  await landed((await through(t, LOGIN, "ida")).page);
});

test("an admin tests a connection that is still off, sees what the provider says, and stays themselves", async (t) => {
  await connect({ enabled: false, role_mapping: { ops: "tenant_manager" } });
  const stranger = await site.open(t, "/login");
  assert.equal(await stranger.getByRole("link", { name: /Continue with/ }).count(), 0);
  assert.equal((await stranger.goto(LOGIN)).status(), 404);
  assert.equal((await stranger.goto(`${LOGIN}?test=true`)).status(), 403);

  const admin = await site.aegis.user("operator@example.com", { role: "admin" });
  const page = await site.signedIn(t, admin.email);
  await page.goto(`${LOGIN}?test=true`);
  await idp.logIn(page, "tester", { groups: ["ops"] });
  await heading(page, "The connection works");
  assert.match(await page.getByRole("list").innerText(), /tester@example\.com[^]*Groups: ops[^]*tenant_manager/);
  assert.equal((await me(page)).id, admin.id);
  assert.ok(!(await site.aegis.admin("GET", "/users?limit=100")).items.some(({ email }) => email.startsWith("tester")));
});

test("a tenant's own connection is on its page alone, and signs people in to that tenant", async (t) => {
  const tenant = await site.aegis.admin("POST", "/tenants", { name: "Branch" });
  const { token } = await site.aegis.user("owner@example.com", { tenant_id: tenant.id, role: "tenant_admin" });
  const query = `?tenant_id=${tenant.id}`;
  const sp = { "assertion.encryption": true };
  const { login_url } = await connect({ name: "Branch ID", attribute_mapping: { role: "job" } }, { query, token, sp });
  const page = await site.open(t, "/login");
  assert.equal(await page.getByRole("link", { name: "Continue with Branch ID" }).count(), 0);
  await page.goto(`/login${query}`);
  await follow(page, "Continue with Branch ID");
  await idp.logIn(page, "jo", { job: ["admin", "tenant_owner", "tenant_manager"] });
  const { tenant_id, role } = await landed(page);
  assert.deepEqual({ tenant_id, role }, { tenant_id: tenant.id, role: "tenant_manager" });

  await assertRefused(site.aegis, (await through(t, login_url, "root")).page, /outside the connection's tenant/);
});

test("aegis saml check verifies a captured response against the provider's metadata", async (t) => {
  const { sp_entity_id } = await connect();
  const { posted } = await through(t, LOGIN, "kit");
  writeFileSync(join(idp.folder, "response.b64"), posted.SAMLResponse);
  writeFileSync(join(idp.folder, "idp.xml"), await metadata());
  const check = (audience) => {
    const files = ["--response", "response.b64", "--metadata", "idp.xml"];
    return execFileSync(BINARY, ["saml", "check", ...files, "--audience", audience], { cwd: idp.folder, stdio: "pipe" });
  };
  assert.deepEqual(JSON.parse(check(sp_entity_id)).attributes.mail, ["kit@example.com"]);
  assert.throws(() => check("https://other.example.com"), /the audience is/);
});

test("a device is enrolled once its user has signed in by SAML and approved it", async (t) => {
  await connect();
  const device = await askToEnrol(site.aegis, "saml", "Build box");
  const page = await site.open(t, device.verification_uri);
  await assertSignedOut(page);
  await idp.logIn(page, "lee");
  await page.getByText("“Build box” asks to act as lee@example.com").waitFor();
  assert.equal((await device.poll()).status, 202);
  await press(page, "Approve");
  await heading(page, "Device approved");
  assert.equal((await device.poll()).status, 201);
  assert.deepEqual((await fromPage(page, "GET", "/devices")).body.items.map(({ name }) => name), ["Build box"]);
});
