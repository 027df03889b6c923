// Users, moving them in and out, tenants and roles.

import assert from "node:assert/strict";
import { test } from "node:test";
import { PASSWORD, eventually } from "../../support/aegis.js";
import { addAuthenticatorApp } from "../../support/authenticator-app.js";
import { assertAccessible } from "../../support/browser.js";
import { follow, heading, press } from "../../support/visitor.js";
import {
  answer, assertSound, confirm, consoleSite, dialog, fillIn, gone, problemOf, region, row, saved, shows, takeSecret,
} from "./console.js";

const site = consoleSite({ LOCKOUT_THRESHOLD: "3" });
const signIn = (email, password) => site.aegis.request("POST", "/auth/login", { body: { email, password } });
const find = async (start) => (await site.aegis.admin("GET", `/users?q=${start}`)).items;
const upload = (page, buffer) =>
  page.getByLabel("File", { exact: true }).setInputFiles({ name: "users.csv", mimeType: "text/csv", buffer });

test("an admin invites one user and creates another, whose temporary password shows once", async (t) => {
  const page = await site.as(t, "/admin/users");
  await assertSound(page);
  await press(page, "Invite");
  await fillIn(dialog(page), { "E-mail address": "not an address" });
  await press(page, "Send invitation");
  assert.match(await problemOf(page, "E-mail address"), /^This (must|is)/);
  await assertAccessible(page);
  await answer(page, "Send invitation", { "E-mail address": "guest@example.com" });
  await site.aegis.mail("guest@example.com", /invit/i);

  await press(page, "Create user");
  await answer(page, "Create", {
    "E-mail address": "new@example.com",
    "Full name": "Noor New",
    Role: { option: "Tenant manager" },
  });
  await heading(page, "Temporary password");
  await page.keyboard.press("Escape");
  await page.keyboard.press("Escape");
  const password = await takeSecret(page, "Password");
  await heading(page, "Noor New");
  assert.equal((await signIn("new@example.com", password)).body.must_change_password, true);
  assert.equal((await find("new@"))[0].role, "tenant_manager");
});

test("an admin edits, promotes, demotes, disables and deletes a user, and can back out first", async (t) => {
  const user = await site.aegis.user("changed@example.com");
  const page = await site.as(t, `/admin/users/${user.id}`);
  const stored = () => site.aegis.admin("GET", `/users/${user.id}`);
  await assertSound(page);
  await press(page, "Edit");
  await answer(page, "Save", { "Full name": "Chidi Changed" });
  await heading(page, "Chidi Changed");

  await press(page, "Change role");
  await answer(page, "Save", { Role: { option: "Admin" } });
  assert.equal((await stored()).role, "admin");
  await confirm(page, row(page, "All tenants"), "Revoke role");
  assert.equal((await stored()).role, "user");
  await gone(row(page, "All tenants"));

  await press(page, "Disable");
  await press(dialog(page), "Cancel");
  assert.equal(await site.statusOf(user.token), 200);
  await confirm(page, page, "Disable");
  assert.equal(await site.statusOf(user.token), 401);
  await press(page, "Enable");
  await shows(region(page, "Profile"), "Active");

  await confirm(page, page, "Delete");
  await heading(page, "Users");
  assert.equal((await site.aegis.request("GET", `/users/${user.id}`, { token: site.aegis.adminKey })).status, 404);
});

test("an admin unlocks an account, ends a session, resets its factors and revokes everything", async (t) => {
  const { id, email, token } = await site.aegis.user("stolen@example.com");
  const { key } = await site.aegis.call("POST", "/api-keys", { token, body: { name: "Nightly job" } });
  await addAuthenticatorApp(site.aegis, token);
  for (const guess of ["one", "two", "three"]) await signIn(email, guess);
  const page = await site.as(t, `/admin/users/${id}`);
  await shows(page, "Locked");
  await press(page, "Unlock");
  await shows(region(page, "Profile"), "Active");
  assert.equal((await signIn(email, PASSWORD)).status, 202);

  await confirm(page, page, "End session");
  assert.equal(await site.statusOf(token), 401);
  await shows(page, "No live sessions.");
  await confirm(page, page, "Reset two-step");
  assert.equal((await signIn(email, PASSWORD)).status, 200);

  await row(page, "Nightly job").waitFor();
  await confirm(page, page, "Revoke all");
  assert.equal(await site.statusOf(key), 401);
  await shows(page, "No keys yet.");
});

test("the list of users pages and searches", async (t) => {
  const rows = Array.from({ length: 30 }, (_, n) => `bulk${String(n).padStart(2, "0")}@example.com;Zoë ${n}`);
  const page = await site.as(t, "/admin/users/import");
  await upload(page, Buffer.from(["Email;Name", ...rows].join("\r\n")));
  await fillIn(page, { "Dry run": false });
  await press(page, "Start");
  await shows(region(page, "Import finished"), "30 users created");

  await page.goto("/admin/users?q=bulk");
  await row(page, "Zoë 24").waitFor();
  assert.equal(await row(page, "bulk").count(), 25);
  await press(page, "Next");
  await row(page, "bulk29").waitFor();
  assert.equal(await row(page, "@").count(), 5);
  assert.ok(await page.getByRole("button", { name: "Next" }).isDisabled());
  await press(page, "Previous");
  await row(page, "bulk00").waitFor();
  await fillIn(page, { Search: "nobody" });
  await shows(page, "Nothing matches.");
  assert.ok(page.url().endsWith("/admin/users?q=nobody"));
});

test("an export joins its pages into one file, with hashes only when they are asked for", async (t) => {
  await site.aegis.user("exported@example.com");
  const page = await site.as(t, "/admin/users");
  await press(page, "Export");
  assert.doesNotMatch((await saved(page, () => answer(page, "Export"))).text, /\$argon2/);

  const { items } = await site.aegis.admin("GET", "/users?limit=200");
  const limit = Math.ceil(items.length / 2);
  await page.route("**/api/v1/users/export*", (route) =>
    route.continue({ url: `${route.request().url()}&limit=${limit}` }),
  );
  await press(page, "Export");
  const file = await saved(page, () => answer(page, "Export", { "Include password hashes and TOTP secrets": true }));
  assert.match(file.name, /^users-[\d-]{10}\.csv$/);
  assert.match(file.text, /\$argon2/);
  assert.deepEqual(
    file.text
      .trim()
      .split("\n")
      .map((line) => line.split('"')[1]),
    ["email", ...items.map(({ email }) => email)],
  );
});

test("a tenant is created, given a role and a member, suspended and deleted", async (t) => {
  const user = await site.aegis.user("member@example.com");
  const page = await site.as(t, "/admin/tenants");
  await assertSound(page);
  await press(page, "Create tenant");
  await answer(page, "Create", { Name: "Harbour" });
  await heading(page, "Harbour");
  await assertSound(page);
  const id = page.url().split("/").at(-1);

  await follow(page.getByRole("main"), "Roles");
  await shows(page, "What a member of Harbour can be.");
  await press(page, "Create role");
  await answer(page, "Create", {
    Name: "analyst",
    Level: "20",
    "tenant.audit.read": true,
    "Permissions in your services": "report:read",
  });
  await press(row(page, "analyst"), "Edit");
  await answer(page, "Save", { "own.write": false });
  await assertSound(page);
  const { items } = await site.aegis.admin("GET", `/tenants/${id}/roles`);
  assert.deepEqual(items.find(({ name }) => name === "analyst").permissions, [
    "own.read",
    "report:read",
    "tenant.audit.read",
  ]);

  await page.goto(`/admin/users/${user.id}`);
  await press(page, "Add to tenant");
  await answer(page, "Add", { Role: { option: "Analyst" } });
  await follow(page.getByRole("navigation"), "Users");
  await row(page, "Analyst").waitFor();
  assert.equal(await row(page, "@").count(), 1);

  const inHarbour = { token: user.token, headers: { "x-tenant-id": id } };
  assert.equal((await site.aegis.request("GET", "/audit-logs", inHarbour)).status, 200);
  await page.goto(`/admin/tenants/${id}`);
  await confirm(page, page, "Suspend");
  await shows(page, "Suspended");
  await eventually(
    "the suspension",
    async () => (await site.aegis.request("GET", "/audit-logs", inHarbour)).status === 403,
  );
  await confirm(page, page, "Delete");
  await row(page, "default").waitFor();
  assert.equal(await row(page, "Harbour").count(), 0);
});
