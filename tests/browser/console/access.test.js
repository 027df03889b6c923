// Keys, single sign-on, OAuth clients and devices.

import assert from "node:assert/strict";
import { test } from "node:test";
import { exportJWK, generateKeyPair } from "jose";
import { assertAccessible } from "../../support/browser.js";
import { serveOtherSite } from "../../support/other-site.js";
import { follow, heading, press } from "../../support/visitor.js";
import {
  answer, assertSound, confirm, consoleSite, dialog, fillIn, problemOf, region, row, shows, takeSecret,
} from "./console.js";
import { samlMetadata, startProvider } from "./providers.js";

const site = consoleSite();

test("a service key shows once, works, and stops when it is revoked", async (t) => {
  const page = await site.as(t, "/admin/keys");
  await press(page, "Create service key");
  await answer(page, "Create", { Name: "Billing" });
  await heading(page, "Your new service key");
  await assertAccessible(page);
  const token = await takeSecret(page, "Key");
  const introspect = async () =>
    (await site.aegis.request("POST", "/auth/introspect", { token, body: { token: "x" } })).status;
  assert.equal(await introspect(), 200);
  await shows(row(page, "Billing"), token.slice(0, 12));
  await assertSound(page);
  await confirm(page, row(page, "Billing"), "Revoke");
  assert.equal(await introspect(), 401);

  await press(row(page, "Test runner"), "Set limit");
  await answer(page, "Save", { "Requests a minute": "900" });
  await shows(row(page, "Test runner"), "900 a minute");
});

test("SAML is set up from pasted metadata, and its test sign-in goes to the provider", async (t) => {
  const idp = await serveOtherSite((_, response) => response.end("The provider"));
  t.after(idp.stop);
  const page = await site.as(t, "/admin/sso");
  await press(page, "Set up SAML");
  await fillIn(dialog(page), { Name: "Okta", "Metadata XML": "<html></html>" });
  await press(page, "Save");
  assert.ok(await problemOf(page, "Metadata XML"));
  await page.getByText("More options").click();
  await assertAccessible(page);
  await answer(page, "Save", {
    "Metadata XML": samlMetadata(`${idp.url}/sso`),
    "Roles by group": "CN=IT,OU=Groups = tenant_admin",
  });
  await shows(page, "CN=idp.example.com");
  await assertSound(page);
  assert.equal((await site.aegis.admin("GET", "/sso/config")).enabled, false);

  await follow(page, "Test sign-in");
  await page.waitForURL((url) => url.origin === idp.url && url.searchParams.has("SAMLRequest"));
  await page.goBack();
  await press(region(page, "SAML"), "Edit");
  await answer(page, "Save", { "Offer it on the sign-in page": true });
  const { enabled, role_mapping, certificates } = await site.aegis.admin("GET", "/sso/config");
  assert.deepEqual([enabled, role_mapping, certificates.length], [true, { "CN=IT,OU=Groups": "tenant_admin" }, 1]);
  await shows(page, "Continue with Okta");
  await confirm(page, region(page, "SAML"), "Remove");
  assert.equal((await site.aegis.admin("GET", "/sso/config")).configured, false);
});

test("SAML starts strict, and its rules for groups and assertions are changed and changed back", async (t) => {
  t.after(() => site.aegis.admin("DELETE", "/sso/config"));
  const page = await site.as(t, "/admin/sso");
  async function rulesAfter(opener, fields) {
    await press(region(page, "SAML"), opener);
    await page.getByText("More options").click();
    await answer(page, "Save", fields);
    await shows(page, fields.Name);
    const saml = await site.aegis.admin("GET", "/sso/config");
    return [saml.group_separator, saml.ignore_group_case, saml.allow_cbc, saml.strict_profile];
  }
  const enabled = { "Offer it on the sign-in page": true, "Metadata XML": samlMetadata("https://idp.example.com/sso") };
  assert.deepEqual(await rulesAfter("Set up SAML", { Name: "First name", ...enabled }), ["", false, true, true]);
  const changes = {
    "Separator between groups": { option: "Space" },
    "Match groups in any letter case": true,
    "Accept assertions encrypted with AES-CBC": false,
    "Hold responses strictly to the SAML profile": false,
  };
  assert.deepEqual(await rulesAfter("Edit", { Name: "Second name", ...changes }), [" ", true, false, false]);
  assert.deepEqual(await rulesAfter("Edit", { Name: "Third name" }), [" ", true, false, false]);
  const none = { "Separator between groups": { option: "None: each value is one group" } };
  assert.deepEqual(await rulesAfter("Edit", { Name: "Fourth name", ...none }), ["", true, false, false]);
});

test("a provider's form keeps a separator that it does not offer, and changes how groups match", async (t) => {
  await site.aegis.admin("POST", "/sso/providers", { preset: "github", group_separator: "/" });
  t.after(() => site.aegis.admin("DELETE", "/sso/providers/github"));
  const page = await site.as(t, "/admin/sso");
  async function matchingAfter(fields) {
    await press(row(page, "GitHub"), "Edit");
    await page.getByText("More options").click();
    await answer(page, "Save", fields);
    await shows(row(page, "GitHub"), fields.Name);
    const { group_separator, ignore_group_case } = await site.aegis.admin("GET", "/sso/providers/github");
    return [group_separator, ignore_group_case];
  }
  assert.deepEqual(await matchingAfter({ Name: "GitHub one", "Match groups in any letter case": true }), ["/", true]);
  const comma = { Name: "GitHub two", "Separator between groups": { option: "Comma" } };
  assert.deepEqual(await matchingAfter(comma), [",", true]);
});

test("an OpenID provider is added, tested, and can be changed while it is down", async (t) => {
  const provider = await startProvider("tester@example.com");
  t.after(provider.stop);
  const page = await site.as(t, "/admin/sso");
  await press(page, "Add provider");
  await answer(page, "Add", {
    Provider: { option: "Another OpenID Connect provider" },
    Name: "Campus",
    "Issuer URL": provider.url,
    "Client ID": "console",
    "Client secret": "sample-secret",
  });
  await follow(row(page, "Campus"), "Test sign-in");
  await heading(page, "The connection works");
  await shows(page, "tester@example.com");
  await follow(page, "Back to the console");

  provider.stop();
  await press(row(page, "Campus"), "Edit");
  await answer(page, "Save", { "Offer it on the sign-in page": true });
  const { enabled, has_client_secret } = await site.aegis.admin("GET", "/sso/providers/campus");
  assert.deepEqual([enabled, has_client_secret], [true, true]);
  await confirm(page, row(page, "Campus"), "Remove");
  await shows(page, "No providers yet.");
});

test("a connection's ceiling rises only when a higher admin ticks the box", async (t) => {
  const { token } = await site.aegis.user("lower@example.com", { role: "admin" });
  await site.aegis.call("POST", "/sso/providers", { token, body: { preset: "github" } });
  const page = await site.as(t, "/admin/sso");
  async function ceilingAfter(fields) {
    await press(row(page, "GitHub"), "Edit");
    await page.getByText("More options").click();
    await answer(page, "Save", fields);
    return (await site.aegis.admin("GET", "/sso/providers/github")).ceiling;
  }
  assert.equal(await ceilingAfter({ Name: "GitHub.com" }), "admin");
  assert.equal(await ceilingAfter({ "Let it sign in people up to my own role, Super admin": true }), "super_admin");
  await site.aegis.admin("DELETE", "/sso/providers/github");
});

test("a client is registered, changed, given a new secret and deleted", async (t) => {
  const page = await site.as(t, "/admin/clients");
  await press(page, "Register client");
  await fillIn(dialog(page), { Name: "Wiki", "Client credentials": true });
  await press(page, "Register");
  assert.match(await problemOf(page, "Redirect URIs"), /required/);
  await assertAccessible(page);
  await answer(page, "Register", { "Redirect URIs": "https://wiki.example.com/back" });
  const first = await takeSecret(page, "Client secret");
  await heading(page, "Wiki");
  await assertSound(page);
  const id = page.url().split("/").at(-1);
  async function tokenStatus(secret) {
    const [headers, body] = [
      { authorization: `Basic ${btoa(`${id}:${secret}`)}` },
      new URLSearchParams("grant_type=client_credentials"),
    ];
    return (await fetch(`${site.aegis.url}/oauth/token`, { method: "POST", headers, body })).status;
  }
  assert.equal(await tokenStatus(first), 200);

  await press(page, "Rotate secret");
  await answer(page, "Rotate secret", { "The old secret stops working": { option: "At once" } });
  const second = await takeSecret(page, "Client secret");
  assert.deepEqual([await tokenStatus(first), await tokenStatus(second)], [401, 200]);

  await press(page, "Edit");
  await answer(page, "Save", { Name: "Handbook" });
  await follow(page.getByRole("main"), "OAuth clients");
  await assertSound(page);
  await follow(page, "Handbook");
  await confirm(page, page, "Delete");
  await shows(page, "No clients yet.");
  assert.equal(await tokenStatus(second), 401);
});

test("an enrollment token enrols a device for a user, and both can be taken back", async (t) => {
  await site.aegis.user("driver@example.com");
  const page = await site.as(t, "/admin/devices");
  const public_key = await exportJWK((await generateKeyPair("ES256")).publicKey);
  const enrol = async (enrollment_token) =>
    (await site.aegis.request("POST", "/enroll", { body: { enrollment_token, public_key } })).status;
  await press(page, "Enrol a device");
  await fillIn(dialog(page), { "Device name": "Van 7", "Acts for": "driver@example" });
  await press(page, "Create token");
  assert.equal(await problemOf(page, "Acts for"), "No user has the address driver@example.");
  await answer(page, "Create token", { "Acts for": "Driver@Example.com" });
  assert.equal(await enrol(await takeSecret(page, "Token")), 201);

  await press(page, "Enrol a device");
  await answer(page, "Create token", { "Device name": "Spare" });
  const spare = await takeSecret(page, "Token");
  await shows(row(region(page, "Enrolled devices"), "Van 7"), "driver@example.com");
  await assertSound(page);
  await confirm(page, row(page, "Spare"), "Withdraw");
  assert.equal(await enrol(spare), 401);
  await confirm(page, row(page, "Van 7"), "Revoke");
  await shows(page, "No devices are enrolled.");
});
