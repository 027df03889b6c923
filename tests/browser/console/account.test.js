// The account page.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import { PASSWORD } from "../../support/aegis.js";
import { addAuthenticatorApp } from "../../support/authenticator-app.js";
import { assertAccessible, assertShowButton, submitSignIn } from "../../support/browser.js";
import { alerted, follow, heading, press } from "../../support/visitor.js";
import {
  answer, assertSound, confirm, consoleSite, dialog, fillIn, problemOf, region, row, shows, takeSecret,
} from "./console.js";
import { startProvider } from "./providers.js";

const site = consoleSite();

async function newcomer(t, name, path) {
  const user = await site.aegis.user(`${name}@example.com`);
  return { ...user, page: await site.as(t, path, user.email) };
}

async function setUpAuthenticator(page) {
  await press(page, "Set up");
  await dialog(page)
    .getByRole("img")
    .evaluate((image) => image.decode());
  await assertAccessible(page);
  const secret = await dialog(page).locator("code").innerText();
  await answer(page, "Turn on", {
    "Code from the app": execFileSync("oathtool", ["--totp", "--base32", secret], { encoding: "utf8" }),
  });
}

test("changing the password keeps this tab signed in, and a wrong one is shown beside its field", async (t) => {
  const { page, email, token } = await newcomer(t, "changer", "/account/");
  const next = "Another-Good-Password-4";
  await assertSound(page);
  await press(page, "Change password");
  await fillIn(dialog(page), { "Current password": "wrong", "New password": next, "Repeat the new password": "other" });
  await press(dialog(page), "Change password");
  assert.match(await problemOf(page, "Repeat the new password"), /not the same/);
  await fillIn(dialog(page), { "Repeat the new password": next });
  await press(dialog(page), "Change password");
  assert.equal(await problemOf(page, "Current password"), "This is not your password");

  const reconnected = page.waitForEvent("websocket");
  await answer(page, "Change password", { "Current password": PASSWORD });
  await reconnected;
  assert.equal(new URL(page.url()).pathname, "/account/");
  assert.equal(await site.statusOf(token), 401);
  assert.ok(await site.aegis.signIn(email, next));
});

test("each password can be shown, and all are hidden again as the form is sent", async (t) => {
  const { page } = await newcomer(t, "shown", "/account/");
  await page.setViewportSize({ width: 320, height: 700 });
  await press(page, "Change password");
  const common = "Password1234!";
  const typed = { "Current password": PASSWORD, "New password": common, "Repeat the new password": common };
  await fillIn(dialog(page), typed);
  for (const label of Object.keys(typed)) await assertShowButton(dialog(page), label);
  await assertAccessible(page);
  await press(dialog(page), "Change password");
  assert.match(await problemOf(page, "New password"), /too common/);
  assert.equal(await dialog(page).locator("input[type=password]").count(), 3);
  assert.equal(await dialog(page).getByRole("button", { name: "Show", pressed: false }).count(), 3);
});

test("an authenticator app is set up, its recovery codes are replaced, and it is turned off", async (t) => {
  const { page, email } = await newcomer(t, "totp", "/account/");
  await setUpAuthenticator(page);
  const [old] = (await takeSecret(page, "Recovery codes")).split("\n");
  await shows(page, "10 codes left");
  await confirm(page, page, "Replace recovery codes");
  const [fresh] = (await takeSecret(page, "Recovery codes")).split("\n");
  const { mfa_pending_token } = await site.aegis.call("POST", "/auth/login", { body: { email, password: PASSWORD } });
  const verify = async (code) =>
    (await site.aegis.request("POST", "/auth/mfa/verify", { body: { mfa_pending_token, code } })).status;
  assert.deepEqual([await verify(old), await verify(fresh)], [401, 200]);
  await confirm(page, page, "Turn off");
  assert.ok(await site.aegis.signIn(email));
});

test("a passkey is added, renamed and removed", async (t) => {
  const { page } = await newcomer(t, "passkey", "/account/");
  const devtools = await page.context().newCDPSession(page);
  await devtools.send("WebAuthn.enable");
  await devtools.send("WebAuthn.addVirtualAuthenticator", {
    options: {
      protocol: "ctap2",
      transport: "internal",
      hasResidentKey: true,
      hasUserVerification: true,
      isUserVerified: true,
    },
  });
  await press(page, "Add passkey");
  await answer(page, "Continue", { Name: "Laptop" });
  await press(row(page, "Laptop"), "Rename");
  await answer(page, "Save", { Name: "Phone" });
  await confirm(page, row(page, "Phone"), "Remove");
  await shows(page, "No passkeys yet.");
});

test("a change that needs a recent sign-in says so, and comes back afterwards", async (t) => {
  const { page, email, token } = await newcomer(t, "stale", "/account/");
  // The account gains a factor that this tab's session has never shown.
  const { recoveryCodes } = await addAuthenticatorApp(site.aegis, token);
  await page.reload();
  await press(page, "Turn off");
  await press(dialog(page), "Turn off");
  await alerted(page, "needs a recent sign-in");
  await follow(page, "Sign in again");
  await submitSignIn(page, email, PASSWORD);
  await page.locator("input[name=code]").fill(recoveryCodes[0]);
  await page.keyboard.press("Enter");
  await confirm(page, page, "Turn off");
  await shows(page, "The authenticator app is off.");
});

test("someone who owes a second factor can only add one, and then goes on to where they were heading", async (t) => {
  const tenant = await site.aegis.admin("POST", "/tenants", { name: "Strict", require_mfa: true });
  const { email } = await site.aegis.user("owing@example.com", { tenant_id: tenant.id, role: "tenant_admin" });
  const page = await site.as(t, "/admin/users", email);
  await shows(page, "Strict requires two-step verification.");
  await assertSound(page);
  assert.deepEqual(await page.getByRole("navigation").getByRole("link").allInnerTexts(), ["Sign-in and security"]);
  await setUpAuthenticator(page);
  await press(page, "Done");
  await row(page, email).waitFor();
  assert.equal(new URL(page.url()).pathname, "/admin/users");
});

test("another session is ended from the list, and signing out ends this one", async (t) => {
  const { page, token } = await newcomer(t, "sessions", "/account/sessions");
  await assertSound(page);
  await confirm(page, page.locator("tbody tr").filter({ hasNotText: "This session" }), "End session");
  assert.equal(await site.statusOf(token), 401);
  const { value: own } = (await page.context().cookies()).find(({ name }) => name === "aegis_token");
  await press(page, "Sign out");
  await shows(page, "You have been signed out.");
  assert.equal(await site.statusOf(own), 401);
});

test("an API key shows once, keeps to its scope, and stops when it is revoked", async (t) => {
  const { page } = await newcomer(t, "keys", "/account/keys");
  await press(page, "Create API key");
  await press(page, "Create");
  assert.equal(await problemOf(page, "Name"), "This is required");
  assert.deepEqual(await page.getByLabel("Access").locator("option").allInnerTexts(), ["Read", "Read and write"]);
  await answer(page, "Create", { Name: "Backup script" });
  const token = await takeSecret(page, "Key");
  await assertSound(page);
  assert.equal(await site.statusOf(token), 200);
  assert.equal((await site.aegis.request("POST", "/api-keys", { token, body: { name: "Child" } })).status, 403);
  await confirm(page, row(page, "Backup script"), "Revoke");
  assert.equal(await site.statusOf(token), 401);
});

test("an identity is linked and unlinked, and an app's access is withdrawn", async (t) => {
  const provider = await startProvider("elsewhere@example.com");
  t.after(provider.stop);
  await site.aegis.admin("POST", "/sso/providers", {
    name: "Campus",
    issuer: provider.url,
    client_id: "console",
    client_secret: "sample",
  });
  const { client_id } = await site.aegis.admin("POST", "/oauth/clients", {
    name: "Wiki",
    redirect_uris: [`${provider.url}/back`],
  });
  const pkce = { code_challenge: "c".repeat(43), code_challenge_method: "S256" };
  const request = {
    client_id,
    response_type: "code",
    scope: "openid email",
    redirect_uri: `${provider.url}/back`,
    ...pkce,
  };
  const { page } = await newcomer(t, "linked", `/oauth/authorize?${new URLSearchParams(request)}`);
  await press(page, "Allow");
  await page.waitForURL(/\/back\?.*code=/);

  await page.goto("/account/connections");
  await follow(page, "Link Campus");
  await shows(region(page, "Linked identities"), "elsewhere@example.com");
  await heading(page, "Connections");
  await assertSound(page);
  await confirm(page, page, "Unlink");
  await shows(page, "No other account is linked.");
  await confirm(page, row(page, "Wiki"), "Withdraw");
  await shows(page, "You have not authorised any app.");
});
