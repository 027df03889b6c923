// Roles that the platform defines, and the console as their holders see it.

import assert from "node:assert/strict";
import { test } from "node:test";
import { assertAccessible } from "../../support/browser.js";
import { follow, heading, press } from "../../support/visitor.js";
import { answer, assertSound, confirm, consoleSite, dialog, fillIn, gone, row, settled, shows } from "./console.js";

const site = consoleSite({}, ({ aegis }) => aegis.admin("POST", "/tenants", { id: "acme", name: "Acme" }));
const entries = (page) => page.getByRole("navigation", { name: "Main" }).getByRole("link").allInnerTexts();
const buttons = (scope) => scope.getByRole("button").allInnerTexts();

/** Opens a view as the holder of a new platform role. `refused` gathers the requests that the API turns down. */
async function asHolder(t, path, name, rights) {
  const permissions = ["own.read", "own.write", ...rights.map((right) => `platform.${right}`)];
  await site.aegis.admin("POST", "/roles", { name, level: 20, permissions });
  const { email } = await site.aegis.user(`${name}@example.com`, { role: name });
  const [page, refused] = [await site.as(t, path, email), []];
  page.on("response", (response) => response.status() >= 400 && refused.push(response.url()));
  await settled(page);
  return { page, refused };
}

test("the platform defines roles, and a tenant can give a shared one but not change it", async (t) => {
  const page = await site.as(t, "/admin/shared-roles");
  await press(page, "Create shared role");
  await answer(page, "Create", { Name: "editor", Level: "15", "Permissions in your services": "page:write" });
  await press(page, "Create platform role");
  await fillIn(dialog(page), { Name: "auditor", Level: "8" });
  await press(page, "Create");
  await shows(dialog(page), "This needs a platform permission");
  await assertAccessible(page);
  await answer(page, "Create", { "platform.audit.read": true });
  await press(row(page, "auditor"), "Edit");
  await answer(page, "Save", { "platform.audit.read": false, "platform.users.read": true, "own.write": false });
  await assertSound(page);
  const auditor = (await site.aegis.admin("GET", "/roles")).items.find(({ name }) => name === "auditor");
  assert.deepEqual(auditor.permissions, ["own.read", "platform.users.read", "tenant.users.read"]);

  const member = await site.aegis.user("member@example.com", { tenant_id: "acme" });
  const owner = await site.aegis.user("owner@example.com", { tenant_id: "acme", role: "tenant_owner" });
  const owners = await site.as(t, "/admin/roles", owner.email);
  await shows(row(owners, "editor"), "Shared");
  assert.deepEqual(await buttons(row(owners, "editor")), []);
  await owners.goto(`/admin/users/${member.id}`);
  await press(owners, "Change role");
  await answer(owners, "Save", { Role: { option: "Editor" } });
  await row(owners, "Editor").waitFor();

  await page.goto(`/admin/users/${member.id}`);
  await press(page, "Change role");
  await answer(page, "Save", { Role: { option: "Auditor (platform role)" } });
  await owners.reload();
  await shows(owners, "You can manage only users below your own level.");
  await confirm(page, row(page, "All tenants"), "Revoke role");
  await gone(row(page, "All tenants"));
});

test("a platform role of a low level manages users in every tenant, and is refused nothing", async (t) => {
  const boss = await site.aegis.user("boss@example.com", { tenant_id: "acme", role: "tenant_admin" });
  const { page, refused } = await asHolder(t, "/admin/", "support", ["users.read", "users.manage"]);
  assert.deepEqual(await entries(page), ["Users", "Invitations"]);
  await shows(row(page, boss.email), "Acme");
  await press(page, "Create user");
  await assertAccessible(page);
  const fields = { "E-mail address": "new@example.com", "Tenant ID": "acme", "Temporary password": "Tmp1-vb7q-k2zd-93xw" };
  await answer(page, "Create", fields);
  await heading(page, "new@example.com");
  await press(page, "Add to tenant");
  await answer(page, "Add", { "Tenant ID": "default" });
  await row(page, "Default").waitFor();
  await assertSound(page);

  await follow(page, "Acme");
  await follow(page, boss.email);
  await shows(page, "You can manage only users below your own level.");
  assert.equal(await page.getByLabel("Current tenant").inputValue(), "acme");
  assert.deepEqual(refused, []);
});

test("a role that manages settings and tenants sees the hooks, but cannot set them", async (t) => {
  const { page, refused } = await asHolder(t, "/admin/platform", "operator", ["settings.manage", "tenants.manage"]);
  assert.deepEqual(await entries(page), ["Tenants", "Settings"]);
  await heading(page, "Hook: Before sign-in");
  assert.deepEqual(await buttons(page.getByRole("main")), ["Edit claims", "Edit resources"]);
  await follow(page, "Tenants");
  await follow(page, "Acme");
  await heading(page, "Tenant attributes");
  assert.deepEqual(refused, []);
});
