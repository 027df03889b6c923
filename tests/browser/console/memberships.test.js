// Who stands behind an account: on the person's own page, and in the console.

import assert from "node:assert/strict";
import { test } from "node:test";
import { PASSWORD, eventually } from "../../support/aegis.js";
import { assertAccessible } from "../../support/browser.js";
import { heldAccount, newTenant } from "../../support/tenants.js";
import { alerted, assertSignedOut, follow, heading, mailedLink, press } from "../../support/visitor.js";
import { answer, assertSound, confirm, consoleSite, dialog, fillIn, gone, region, row, shows } from "./console.js";
import { startProvider } from "./providers.js";

const site = consoleSite();
const VOUCHES = "vouches for its present password and second factors";
const stored = ({ id }) => site.aegis.admin("GET", `/users/${id}`);
const tenantsOf = async (user) => (await stored(user)).memberships.map((held) => held.tenant_id);
const join = (user, tenant) => site.aegis.admin("POST", `/tenants/${tenant.id}/users`, { user_id: user.id });

/** Gives the tenant a provider that vouches for `email`, and returns a function that signs a new browser in there. */
async function signOnAt(t, tenant, email) {
  const provider = await startProvider(email);
  t.after(provider.stop);
  const body = { name: "Staff", issuer: provider.url, client_id: "console", client_secret: "sample", trust_email: true };
  const { login_url } = await site.aegis.call("POST", "/sso/providers", { token: tenant.owner.token, body });
  return () => site.open(t, login_url);
}

/** The tenant's provider gives the address of someone who is not its member. */
async function claim(t, tenant, { email }) {
  const signOn = await signOnAt(t, tenant, email);
  await shows(await signOn(), "Check your mail");
}

async function followMailedLink(page, email) {
  assert.equal(await page.getByLabel("E-mail address").inputValue(), email);
  await press(page, "Send the link");
  await heading(page, "Check your mail");
  await page.goto((await mailedLink(site.aegis, email, /sign-in link/)).link);
}

test("one tenant's claim is accepted and another's declined, and a tenant is left", async (t) => {
  const user = await site.aegis.user("asked@example.com");
  const page = await site.as(t, "/account/", user.email);
  await assertSound(page);
  assert.equal(await page.getByRole("link", { name: "Tenants" }).count(), 0);
  const [wanted, unwanted] = [await newTenant(site.aegis, "<b>Wanted</b>"), await newTenant(site.aegis, "Pushy")];
  for (const tenant of [wanted, unwanted]) await claim(t, tenant, user);
  await page.reload();
  await follow(page, "Tenants");
  await shows(row(page, wanted.name), "Not accepted");
  await assertSound(page);
  assert.equal(await page.getByLabel("Current tenant").count(), 0);

  await confirm(page, row(page, wanted.name), "Accept");
  await shows(row(page, wanted.name), "Member");
  await confirm(page, row(page, "Pushy"), "Decline");
  await gone(row(page, "Pushy"));
  assert.deepEqual(await tenantsOf(user), ["default", wanted.id]);

  await page.getByLabel("Current tenant").selectOption({ label: wanted.name });
  await page.waitForURL((url) => url.searchParams.get("tenant") === wanted.id);
  await confirm(page, row(page, wanted.name), "Leave");
  await shows(region(page, "Your tenants"), "Member");
  await assertSound(page);
  assert.deepEqual(await tenantsOf(user), ["default"]);
});

test("someone who belongs nowhere can still accept a claim", async (t) => {
  const user = await site.aegis.user("nowhere@example.com");
  await claim(t, await newTenant(site.aegis, "Haven"), user);
  const page = await site.as(t, "/account/tenants", user.email);
  await confirm(page, row(page, "Default"), "Leave");
  await alerted(page, "belongs to no tenant");
  await confirm(page, row(page, "Haven"), "Accept");
  await heading(page, "Tenants");
  await shows(row(page, "Haven"), "Member");
});

test("the last owner is told why they cannot leave", async (t) => {
  const { owner } = await newTenant(site.aegis, "Solo");
  const page = await site.as(t, "/account/tenants", owner.email);
  await press(page, "Leave");
  await press(dialog(page), "Leave");
  await alerted(page, "last owner");
});

test("a provider's session says how far it reaches, breaks no view, and goes further by mail", async (t) => {
  const [user, tenant] = [await site.aegis.user("roaming@example.com"), await newTenant(site.aegis, "Campus")];
  await join(user, tenant);
  const page = await (await signOnAt(t, tenant, user.email))();
  await shows(page, "This sign-in counts only in Campus");
  const devtools = await page.context().newCDPSession(page);
  await devtools.send("WebAuthn.enable");
  const verifies = { hasResidentKey: true, hasUserVerification: true, isUserVerified: true };
  await devtools.send("WebAuthn.addVirtualAuthenticator", { options: { protocol: "ctap2", transport: "internal", ...verifies } });
  await press(page, "Add passkey");
  await answer(page, "Continue", { Name: "Lab laptop" });
  await shows(row(page, "Lab laptop"), "Only in Campus");

  for (const view of ["Tenants", "Sessions", "API keys", "Connections"]) {
    await follow(page, view);
    await heading(page, view);
    await assertSound(page);
  }
  await follow(region(page, "Linked identities"), "E-mail me a link");
  await followMailedLink(page, user.email);
  await press(page, "Sign in");
  await shows(row(page, "Staff"), "Only in Campus");
  await follow(page, "Tenants");
  await row(page, "Default").waitFor();
  assert.equal(await page.getByText("This sign-in counts only").count(), 0);
});

test("an account that a tenant made accepts by mail, and not from the tenant's own sign-in", async (t) => {
  const user = await heldAccount(site.aegis, await newTenant(site.aegis, "Maker"), "made@example.com");
  const page = await site.as(t, "/account/tenants", user.email);
  await shows(page, "This sign-in counts only in Maker");
  await assertSound(page);
  assert.equal(await page.getByRole("button", { name: "Accept" }).count(), 0);
  await follow(page, "sign in by e-mailed link");
  await followMailedLink(page, user.email);
  await press(page, "It is my account");
  await shows(row(page, "Maker"), "Member");
  assert.equal((await stored(user)).held_by, null);
});

test("leaving the one tenant in which a sign-in counts signs out", async (t) => {
  const [user, tenant] = [await site.aegis.user("leaver@example.com"), await newTenant(site.aegis, "Former")];
  await join(user, tenant);
  const page = await (await signOnAt(t, tenant, user.email))();
  await follow(page, "Tenants");
  await confirm(page, row(page, "Former"), "Leave");
  await shows(page, "You have been signed out.");
  await assertSignedOut(page);
  assert.deepEqual(await tenantsOf(user), ["default"]);
});

test("the console shows who holds an account, and warns before each change that vouches for it", async (t) => {
  const tenant = await newTenant(site.aegis, "<i>Holder</i>");
  const user = await heldAccount(site.aegis, tenant, "held@example.com");
  const own = await site.as(t, `/admin/users/${user.id}`, tenant.owner.email);
  await press(own, "Change role");
  assert.doesNotMatch(await dialog(own).innerText(), /vouches/);
  assert.equal(await own.getByText("Mark verified").count(), 0);

  const page = await site.as(t, `/admin/users/${user.id}`);
  await shows(region(page, "Profile"), tenant.name);
  await shows(row(page, tenant.name), "Not accepted");
  await assertSound(page);
  for (const change of ["Change role", "Add to tenant", "Edit", "Mark verified"]) {
    await press(page, change);
    await shows(dialog(page), VOUCHES);
    await assertAccessible(page);
    await press(dialog(page), "Cancel");
  }
  assert.equal((await stored(user)).held_by, tenant.id);
  await confirm(page, page, "Mark verified");
  await gone(page.getByText("Held by"));
  assert.equal((await stored(user)).email_verified, true);
  await press(page, "Add to tenant");
  assert.doesNotMatch(await dialog(page).innerText(), /vouches/);
});

test("a membership that its tenant disabled shows so, and is enabled again", async (t) => {
  const [tenant, other] = [await newTenant(site.aegis, "Stern"), await newTenant(site.aegis, "Kind")];
  const user = await site.aegis.user("shut-out@example.com", { tenant_id: tenant.id });
  await site.aegis.call("PATCH", `/users/${user.id}`, { token: tenant.owner.token, body: { status: "disabled" } });
  await site.aegis.admin("POST", "/invitations", { email: user.email, tenant_id: other.id });
  const { code } = await mailedLink(site.aegis, user.email, /invited/);
  await site.aegis.call("POST", "/auth/invitations/accept", { body: { token: code } });
  const page = await site.as(t, `/admin/users/${user.id}`);
  await shows(row(page, "Stern"), "Disabled");
  await press(row(page, "Stern"), "Enable");
  await gone(row(page, "Stern").getByText("Disabled"));
});

test("a tenant is told of an account that the owner of its address does not know", async (t) => {
  const tenant = await newTenant(site.aegis, "Mistaken");
  const { email } = await heldAccount(site.aegis, tenant, "mistyped@example.com");
  await site.aegis.call("POST", "/auth/password-reset/request", { body: { email } });
  const { code } = await mailedLink(site.aegis, email, /Reset/);
  const body = { token: code, new_password: `${PASSWORD}!`, new_account: true };
  await site.aegis.call("POST", "/auth/password-reset/confirm", { body });
  const { token } = tenant.owner;
  await eventually("the notification", async () => (await site.aegis.call("GET", "/notifications", { token })).items[0]);
  await shows(row(await site.as(t, "/admin/", tenant.owner.email), email), "Account disowned");
});

test("only a platform client can be made tenant-aware", async (t) => {
  const tenant = await newTenant(site.aegis, "Apps");
  const register = (fields) =>
    site.aegis.admin("POST", "/oauth/clients", { name: "Wiki", redirect_uris: ["https://wiki.example.com/"], ...fields });
  const [shared, own] = [await register(), await register({ tenant_id: tenant.id })];
  const page = await site.as(t, `/admin/clients/${shared.client_id}`);
  await press(page, "Edit");
  await page.getByText("More options").click();
  await fillIn(dialog(page), { "Tenant-aware": true });
  await answer(page, "Save");
  assert.equal((await site.aegis.admin("GET", `/oauth/clients/${shared.client_id}`)).tenant_aware, true);
  await page.goto(`/admin/clients/${own.client_id}`);
  await press(page, "Edit");
  await page.getByText("More options").click();
  assert.equal(await page.getByLabel("Tenant-aware").isVisible(), false);
});
