// Invitations, co-owners, making and choosing an organisation, and the way back to an app.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { after, test } from "node:test";
import { assertAccessible } from "../../support/browser.js";
import { serveOtherSite } from "../../support/other-site.js";
import { newTenant } from "../../support/tenants.js";
import { alerted, follow, heading, press } from "../../support/visitor.js";
import {
  answer, assertSound, confirm, consoleSite, dialog, fillIn, gone, region, row, settled, shows,
} from "./console.js";

const site = consoleSite({ TENANT_SELF_SERVICE: "true" });
const app = await serveOtherSite((_, response) => response.end("The app"));
after(app.stop);

const options = (scope, label) => scope.getByLabel(label, { exact: true }).locator("option").allInnerTexts();
const join = ({ id }, user, role) => site.aegis.admin("POST", "/rbac/grant", { user_id: user.id, tenant_id: id, role });

function register(name, fields) {
  const client = { name, redirect_uris: [`${app.url}/callback`], first_party: true, require_pkce: false, ...fields };
  return site.aegis.admin("POST", "/oauth/clients", client);
}

function authorize({ client_id }, more) {
  const query = { client_id, redirect_uri: `${app.url}/callback`, response_type: "code", scope: "openid", ...more };
  return `/oauth/authorize?${new URLSearchParams(query)}`;
}

/** Waits until the browser is at the app, and gives what the app is told. */
async function reached(page, path) {
  await page.waitForURL((url) => url.origin + url.pathname === app.url + path);
  return new URL(page.url()).searchParams;
}

test("an invitation names an app, and is listed, sent again and withdrawn", async (t) => {
  const tenant = await newTenant(site.aegis, "Inviting");
  const [own, shared] = [await register("Wiki", { tenant_id: tenant.id }), await register("Suite")];
  const page = await site.as(t, "/admin/invitations", tenant.owner.email);
  const invite = async (fields) => {
    const sent = page.waitForRequest((request) => request.method() === "POST");
    await answer(page, "Send invitation", fields);
    return (await sent).postDataJSON().client_id;
  };
  await press(page, "Invite");
  const first = { "E-mail address": "co@example.com", Role: { option: "Tenant owner" }, App: { option: "Wiki" } };
  assert.equal(await invite(first), own.client_id);
  await shows(row(page, "co@example.com"), "Tenant owner");
  await press(page, "Invite");
  await fillIn(dialog(page), { App: { option: "Another app…" }, "App's client ID": shared.client_id });
  await assertAccessible(page);
  assert.equal(await invite({ "E-mail address": "guest@example.com" }), shared.client_id);

  await press(row(page, "guest@example.com"), "Send again");
  await shows(page, "on its way again");
  await assertSound(page);
  await confirm(page, row(page, "co@example.com"), "Withdraw");
  await gone(row(page, "co@example.com"));
  const { items } = await site.aegis.admin("GET", `/invitations?tenant_id=${tenant.id}`);
  assert.deepEqual(items.map(({ email }) => email), ["guest@example.com"]);
});

test("an owner appoints another, whose account stays out of reach, and only then can step down", async (t) => {
  const { id, owner } = await newTenant(site.aegis, "Shared");
  const second = await site.aegis.user("second@example.com", { tenant_id: id });
  const page = await site.as(t, `/admin/users/${owner.id}`, owner.email);
  await press(page, "Step down");
  await press(dialog(page), "Step down");
  await alerted(page, "last owner");
  await press(page, "Cancel");
  await follow(page.getByRole("navigation"), "Users");
  await press(page, "Create user");
  await dialog(page).waitFor();
  assert.equal((await options(page, "Role"))[0], "Tenant admin");
  await press(page, "Cancel");

  await follow(page, second.email);
  await press(page, "Change role");
  await answer(page, "Save", { Role: { option: "Tenant owner" } });
  await shows(page, "but not change their account");
  const buttons = await page.getByRole("main").getByRole("button").allInnerTexts();
  assert.deepEqual(buttons, ["Copy", "Change role", "Revoke role", "Remove"]);
  await page.goBack();
  await follow(page, owner.email);
  await confirm(page, page, "Step down");
  await heading(page, "Sign-in and security");
  assert.equal((await site.aegis.admin("GET", `/users/${owner.id}`)).role, "user");
});

test("a person makes an organisation, keeps the way back to the app, and the console opens on what they manage", async (t) => {
  const { client_id } = await register("Notes", { initiate_login_uri: `${app.url}/start` });
  const user = await site.aegis.user("founder@example.com");
  const page = await site.as(t, `/account/?client_id=${client_id}`, user.email);
  await follow(page, "Tenants");
  await follow(page, "Create an organisation");
  await fillIn(page, { Name: "Bakery" });
  await assertAccessible(page);
  await press(page, "Create");
  await shows(row(page, "Bakery"), "Tenant owner");
  await assertSound(page);
  await follow(page, "Back to the app");
  assert.equal((await reached(page, "/start")).get("iss"), site.aegis.url);

  await join(await site.aegis.admin("POST", "/tenants", { name: "Mill" }), user, "tenant_manager");
  await page.goto("/admin/");
  await heading(page, "Overview");
  assert.deepEqual(await options(page, "Current tenant"), ["Bakery", "Mill"]);
  await page.goto("/account/sessions?next=/demo/home");
  await page.getByLabel("Current tenant").selectOption("Mill");
  await page.waitForURL(/tenant=ten_/);
  await follow(page, "Back to the app");
  await page.waitForURL("/demo/home");
});

test("an organisation that is made from the chooser is the one that the app is opened in", async (t) => {
  const client = await register("Planner", { tenant_aware: true });
  const user = await site.aegis.user("chooser@example.com");
  await join(await site.aegis.admin("POST", "/tenants", { name: "Other" }), user, "user");
  const page = await site.as(t, authorize(client), user.email);
  await follow(page, "Create an organisation");
  await follow(page, "Cancel");
  await follow(page, "Create an organisation");
  await fillIn(page, { Name: "Fresh" });
  await press(page, "Create");
  const code = (await reached(page, "/callback")).get("code");
  const { client_id, client_secret } = client;
  const form = { grant_type: "authorization_code", code, redirect_uri: `${app.url}/callback` };
  const headers = { authorization: `Basic ${btoa(`${client_id}:${client_secret}`)}` };
  const { id_token } = await (await page.request.post("/oauth/token", { form, headers })).json();
  const { tenant_id } = JSON.parse(Buffer.from(id_token.split(".")[1], "base64url"));
  assert.equal((await site.aegis.admin("GET", `/tenants/${tenant_id}`)).name, "Fresh");
});

for (const demander of ["second tenant", "app"]) {
  test(`a sign-in goes on once the factor that the ${demander} requires is added`, async (t) => {
    const byApp = demander === "app";
    const client = await register("Ledger", { tenant_aware: true });
    const user = await site.aegis.user(`factor-${byApp}@example.com`);
    if (!byApp) await join(await site.aegis.admin("POST", "/tenants", { name: "Strict", require_mfa: true }), user, "user");
    const page = await site.as(t, authorize(client, byApp && { acr_values: "mfa" }), user.email);
    if (!byApp) {
      await heading(page, "Choose an organisation");
      await assertAccessible(page);
      await follow(page, "Strict");
    }
    await follow(page, "Open your account");
    await shows(page, "to go on to the app");
    await press(page, "Set up");
    const secret = await dialog(page).locator("code").innerText();
    const code = execFileSync("oathtool", ["--totp", "--base32", secret], { encoding: "utf8" });
    await answer(page, "Turn on", { "Code from the app": code });
    await press(page, "Done");
    assert.ok((await reached(page, "/callback")).get("code"));
  });
}

test("beyond the first page of tenants an id is typed, and a client gets a sign-in URI", async (t) => {
  for (const id of ["near", "far"]) await site.aegis.admin("POST", "/tenants", { id, name: `The ${id} one` });
  const page = await site.as(t, "/account/");
  // Makes the first page end after two tenants.
  await page.route("**/api/v1/tenants?*", (route) => route.continue({ url: route.request().url().replace("=200", "=2") }));
  await page.goto("/admin/clients");
  await press(page, "Register client");
  await dialog(page).getByText("More options").click();
  await answer(page, "Register", {
    Name: "Far app",
    "Tenant ID": "far",
    Authentication: { option: "None: a browser or native app" },
    "Redirect URIs": `${app.url}/callback`,
    "Sign-in URI": `${app.url}/start`,
  });
  await shows(region(page, "Settings"), `${app.url}/start`);
  assert.equal((await options(page, "Current tenant")).length, 4);
  await page.getByLabel("Current tenant").selectOption("Another tenant…");
  await answer(page, "Go", { "Tenant ID": "far" });
  await row(page, "Far app").waitFor();
  await settled(page);
  assert.equal(await page.getByLabel("Current tenant").inputValue(), "far");
});
