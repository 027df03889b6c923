// What holds on every screen: permissions, URLs, the session, errors, hostile text, and small and dark screens.

import assert from "node:assert/strict";
import { test } from "node:test";
import { ADMIN, PASSWORD } from "../../support/aegis.js";
import { assertAccessible, submitSignIn } from "../../support/browser.js";
import { alerted, follow, heading, press } from "../../support/visitor.js";
import { answer, assertSound, consoleSite, dialog, row, settled, shows } from "./console.js";

const site = consoleSite();
const menu = (page) => page.getByRole("navigation", { name: "Main" });
const entries = (page) => menu(page).getByRole("link").allInnerTexts();

async function tenantWith(name, role) {
  const tenant = await site.aegis.admin("POST", "/tenants", { name });
  return { tenant, user: await site.aegis.user(`${role}@example.com`, { tenant_id: tenant.id, role }) };
}

test("a tenant's owner gets every screen of their tenant, none of the platform, and is refused nothing", async (t) => {
  const { user } = await tenantWith("Meadow", "tenant_owner");
  const page = await site.as(t, "/admin/", user.email);
  await settled(page);
  const labels = await entries(page);
  assert.deepEqual(labels, [
    "Overview",
    "Users",
    "Invitations",
    "Tenant settings",
    "Roles",
    "Single sign-on",
    "OAuth clients",
    "Keys",
    "Devices",
    "Audit log",
    "Webhooks",
  ]);
  for (const label of labels) {
    await follow(menu(page), label);
    await heading(page, label);
    await settled(page);
    assert.equal(
      await page
        .getByRole("alert")
        .or(page.getByRole("button", { name: "Verify" }))
        .count(),
      0,
      label,
    );
  }
  await follow(menu(page), "Tenant settings");
  await press(page, "Edit");
  await answer(page, "Save", { Name: "Lea" });
  assert.equal((await site.aegis.admin("GET", `/tenants/${user.tenant_id}`)).name, "Lea");
  await page.goto("/admin/ip-blocks");
  await heading(page, "No access");
  assert.deepEqual(
    (await site.aegis.admin("GET", `/audit-logs?event_type=permission.denied&user_id=${user.id}`)).items,
    [],
  );
});

test("a manager sees their own members, hands out only lower roles, and cannot act on a higher one", async (t) => {
  const { tenant, user } = await tenantWith("Quarry", "tenant_manager");
  await site.aegis.user("boss@example.com", { tenant_id: tenant.id, role: "tenant_admin" });
  const page = await site.as(t, "/admin/", user.email);
  await row(page, "boss@example.com").waitFor();
  assert.deepEqual(await entries(page), ["Users", "Invitations", "Roles"]);
  assert.equal(await row(page, "@").count(), 2);
  await press(page, "Invite");
  await dialog(page).waitFor();
  assert.deepEqual(await dialog(page).locator("option").allInnerTexts(), ["User", "Read-only"]);
  await press(page, "Cancel");
  await follow(page, "boss@example.com");
  await shows(page, "You can manage only users below your own level.");
  assert.deepEqual(await page.getByRole("main").getByRole("button").allInnerTexts(), ["Copy"]);
});

test("switching tenant changes what a person may do, and the tenant stays in the URL", async (t) => {
  const user = await site.aegis.user("both@example.com");
  const tenant = await site.aegis.admin("POST", "/tenants", { name: "Second" });
  await site.aegis.admin("POST", `/tenants/${tenant.id}/users`, { user_id: user.id, role: "tenant_manager" });
  const page = await site.as(t, "/admin/?tenant=default", user.email);
  await heading(page, "No access");
  assert.deepEqual(await entries(page), []);
  await page.getByLabel("Current tenant").selectOption("Second");
  await follow(menu(page), "Roles");
  await shows(page, "What a member of Second can be.");
  assert.ok(page.url().endsWith(`/admin/roles?tenant=${tenant.id}`));
  await page.goto("/admin/users?tenant=ten_gone");
  await shows(page, "That tenant is not available to you");
});

test("a deep link survives signing in and a forced password change, and Back and unknown addresses work", async (t) => {
  await site.aegis.admin("POST", "/users", {
    email: "fresh@example.com",
    password: "Temporary-Password-7",
    role: "admin",
  });
  const page = await site.open(t, "/admin/users?q=root");
  await submitSignIn(page, "fresh@example.com", "Temporary-Password-7");
  await page.waitForURL(/change-password/);
  await page.goto("/admin/users?q=root");
  await page.locator("[name=current_password]").fill("Temporary-Password-7");
  await page.locator("[name=new_password]").fill(PASSWORD);
  await page.keyboard.press("Enter");
  await follow(page, ADMIN.email);
  await heading(page, ADMIN.email);
  assert.equal(await page.title(), `${ADMIN.email} · Aegis`);
  await page.goBack();
  assert.equal(await page.getByLabel("Search").inputValue(), "root");
  await page.goto("/admin/users/usr_nobody");
  await alerted(page, "No such user");
  await page.goto("/admin/nothing/here");
  await heading(page, "Page not found");
});

/** Opens the account page with a hold on its sockets. `drop` closes the newest, as the gateway does to an idle one. */
async function watchedTab(t, email) {
  const page = await site.as(t, "/healthz", email);
  await page.clock.install();
  await page.addInitScript(() => {
    globalThis.sockets = [];
    globalThis.WebSocket = class extends WebSocket {
      constructor(url) {
        super(url);
        globalThis.sockets.push(this);
      }
    };
  });
  const connected = () => page.waitForFunction(() => globalThis.sockets.at(-1)?.readyState === WebSocket.OPEN);
  async function drop() {
    await page.evaluate(() => new Promise((onclose) => Object.assign(globalThis.sockets.at(-1), { onclose }).close()));
    await page.clock.runFor(10_000);
  }
  await page.goto("/account/keys");
  await connected();
  return { page, connected, drop };
}

test("a session that is ended elsewhere signs the tab out, also after its socket was dropped", async (t) => {
  const user = await site.aegis.user("live@example.com");
  const { page, connected, drop } = await watchedTab(t, user.email);
  await drop();
  await connected();
  await site.aegis.admin("POST", `/users/${user.id}/revoke`);
  await page.waitForURL((url) => url.pathname === "/login" && url.searchParams.get("next") === "/account/keys");
});

test("an unattended tab stops reconnecting when its session would have gone idle, until it is touched", async (t) => {
  const { page, connected, drop } = await watchedTab(t, ADMIN.email);
  const json = { items: [{ current: true, expires_at: new Date().toISOString() }] };
  await page.route("**/api/v1/auth/sessions*", (route) => route.fulfill({ json }));
  await drop();
  await connected();
  const calls = [];
  page.on("request", (request) => calls.push(new URL(request.url()).pathname));
  await drop();
  await page.evaluate(() => fetch("/healthz"));
  assert.deepEqual(calls, ["/healthz"]);
  await page.keyboard.press("Shift");
  await connected();
});

test("an expired access token is refreshed, and an outage shows an error and signs nobody out", async (t) => {
  const page = await site.as(t, "/admin/roles");
  await settled(page);
  await page.context().clearCookies({ name: "aegis_token" });
  const json = {
    error: "unavailable",
    detail: "The service is temporarily unavailable; try again",
    request_id: "req_1",
  };
  await page.route("**/api/v1/auth/refresh", (route) => route.fulfill({ status: 503, json }));
  await follow(menu(page), "Tenants");
  await alerted(page, /temporarily unavailable.*req_1/);
  await assertAccessible(page);
  await page.unroute("**/api/v1/auth/refresh");
  await press(page, "Try again");
  await row(page, "default").waitFor();
});

test("a list says that it is loading, and that the service cannot be reached", async (t) => {
  const page = await site.as(t, "/admin/roles");
  await settled(page);
  const held = new Promise((resolve) => page.route("**/api/v1/ip-blocks*", resolve, { times: 1 }));
  await follow(menu(page), "IP blocks");
  const route = await held;
  await heading(page, "IP blocks");
  await shows(page, "Loading…");
  await route.abort();
  await alerted(page, "could not be reached");
  await press(page, "Try again");
  await shows(page, "No address is blocked.");
});

test("hostile names and user agents stay text, and a dark phone shows them without scrolling sideways", async (t) => {
  const hostile = `<img src=x onerror=alert(1)>"'</td><b id=planted>${"W".repeat(40)}`;
  const tenant = await site.aegis.admin("POST", "/tenants", { name: hostile });
  const user = await site.aegis.user("hostile@example.com", { name: hostile, tenant_id: tenant.id });
  const body = { email: user.email, password: PASSWORD };
  await site.aegis.call("POST", "/auth/login", { body, headers: { "user-agent": `agent ${hostile}` } });
  await site.aegis.call("POST", "/api-keys", { token: user.token, body: { name: `key ${hostile}` } });
  const page = await site.as(t, "/admin/", ADMIN.email, { viewport: { width: 360, height: 740 }, colorScheme: "dark" });
  async function assertHarmless(text) {
    await shows(page.locator("main, dialog"), text);
    await assertSound(page);
    assert.equal(await page.locator("#planted, img[src=x]").count(), 0);
    const overflows = (boxes) => boxes.some((box) => box.scrollWidth > box.clientWidth);
    assert.equal(await page.locator("html, .card, dialog").evaluateAll(overflows), false);
  }
  await assertHarmless("Sign-ins");
  await press(page, "Menu");
  await follow(menu(page), "Users");
  await assertHarmless(hostile);
  assert.ok(await menu(page).isHidden());
  await follow(page, user.email);
  await assertHarmless(`agent ${hostile}`);
  await press(row(page, `key ${hostile}`), "Revoke");
  await assertHarmless(`Revoke key ${hostile}?`);
  await page.goto(`/admin/audit?event=auth.login&user=${user.id}`);
  await page.getByRole("button", { name: "Details" }).first().click();
  await assertHarmless(`agent ${hostile}`);
});
