// What apps build on: profiles, attributes, declared claims, hooks and the options of a client.

import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../../support/aegis.js";
import { assertAccessible } from "../../support/browser.js";
import { serveOtherSite } from "../../support/other-site.js";
import { heading, press } from "../../support/visitor.js";
import {
  answer, assertSound, confirm, consoleSite, dialog, fillIn, problemOf, region, row, shows, takeSecret,
} from "./console.js";

const site = consoleSite();
const MARKUP = "<img src=x onerror=alert(1)>";

async function addClaim(page, number, name, source) {
  await press(page, "Add a row");
  await fillIn(dialog(page), { [`Claim name ${number}`]: name, [`Source ${number}`]: source });
}

test("a person edits their profile, and an admin their attributes, of which a deleted key is removed", async (t) => {
  const attributes = { plan: "free", trial: true, limits: { seats: 3, disks: 1 } };
  const user = await site.aegis.user("ada@example.com", { attributes, preferences: { theme: MARKUP } });
  const own = await site.as(t, "/account/", user.email);
  await press(own, "Edit profile");
  await assertAccessible(own);
  await answer(own, "Save", { "Full name": "Ada Obi", "Given name": MARKUP, Language: "pt-BR" });
  await shows(region(own, "Profile"), MARKUP);
  await shows(own.getByRole("banner"), "Ada Obi");

  const page = await site.as(t, `/admin/users/${user.id}`);
  await press(page, "Edit");
  await answer(page, "Save", { "Phone number": "+49 30 123456", Language: "" });
  await shows(region(page, "Profile"), "+49 30 123456");
  await shows(region(page, "Profile"), `"theme": "${MARKUP}"`);
  await press(page, "Edit attributes");
  await fillIn(dialog(page), { Attributes: "[1]" });
  await press(page, "Save");
  assert.match(await problemOf(page, "Attributes"), /must be a JSON object/);
  await assertAccessible(page);
  await site.aegis.admin("PATCH", `/users/${user.id}`, { attributes: { plan: "set meanwhile" } });
  await answer(page, "Save", {
    "External ID": "crm-7",
    Groups: "Night shift\nops",
    Attributes: JSON.stringify({ plan: "free", limits: { seats: 5 }, tags: ["a"] }),
  });
  await shows(region(page, "Attributes and groups"), "Night shift");
  await assertSound(page);
  const stored = await site.aegis.admin("GET", `/users/${user.id}`);
  assert.deepEqual(stored.attributes, { plan: "set meanwhile", limits: { seats: 5 }, tags: ["a"] });
  assert.deepEqual(
    [stored.external_id, stored.groups, stored.given_name, stored.locale],
    ["crm-7", ["Night shift", "ops"], MARKUP, null],
  );
});

test("a tenant gets a chosen id and attributes, which emptying the field removes", async (t) => {
  const page = await site.as(t, "/admin/tenants");
  await press(page, "Create tenant");
  await answer(page, "Create", { Name: "Acme", "Tenant ID": "acme" });
  await press(page, "Edit attributes");
  await answer(page, "Save", { Attributes: '{"region": "eu"}' });
  await shows(region(page, "Tenant attributes"), '"region": "eu"');
  await assertSound(page);
  await press(page, "Edit attributes");
  await answer(page, "Save", { Attributes: "" });
  assert.deepEqual((await site.aegis.admin("GET", "/tenants/acme")).attributes, {});
});

test("claims are declared row by row, and MCP resources line by line", async (t) => {
  await site.aegis.admin("PATCH", "/settings", { claims: { old: "role" } });
  const page = await site.as(t, "/admin/platform");
  await press(page, "Edit claims");
  await addClaim(page, 2, "plan", "attributes.plan");
  await addClaim(page, 3, "plan", "external_id");
  await press(page, "Save");
  await shows(dialog(page), "'plan' is declared twice.");
  await assertAccessible(page);
  await press(page, "Remove row 1");
  await answer(page, "Save", { "Claim name 2": "crm" });
  await row(page, "attributes.plan").waitFor();
  await press(page, "Edit resources");
  await answer(page, "Save", { Resources: "https://mcp.example.com/mcp" });
  assert.deepEqual(await site.aegis.admin("GET", "/settings"), {
    claims: { crm: "external_id", plan: "attributes.plan" },
    mcp_resources: ["https://mcp.example.com/mcp"],
  });
});

test("a hook shows its secret once and its last failure, becomes a function, and is removed", async (t) => {
  const broken = await serveOtherSite((_, response) => response.writeHead(500).end());
  t.after(broken.stop);
  const page = await site.as(t, "/admin/platform");
  const hook = region(page, "Hook: Verify password");
  await press(hook, "Set hook");
  await assertAccessible(page);
  await answer(page, "Save", { URL: broken.url });
  const secret = await takeSecret(page, "Secret");
  await confirm(page, hook, "Replace secret");
  assert.notEqual(await takeSecret(page, "Secret"), secret);

  let guess = 0;
  const { reason, request_id } = await eventually("the hook's failure", async () => {
    const body = { email: `stranger${guess++}@example.com`, password: "from the old system" };
    await site.aegis.request("POST", "/auth/login", { body });
    return (await site.aegis.admin("GET", "/hooks/verify_password")).last_failure;
  });
  const { log } = site.aegis;
  const expectedFault = (line) => line.includes(request_id) && line.includes('"level":"ERROR"');
  log.splice(log.indexOf(await eventually("the logged fault", () => log.find(expectedFault))), 1);
  await page.reload();
  await shows(hook, reason);
  assert.match(await hook.innerText(), /Users moved\s+0/);
  await assertSound(page);

  const arn = "arn:aws:lambda:eu-west-1:123456789012:function:move-in";
  await press(hook, "Edit");
  await answer(page, "Save", { "Aegis calls": { option: "A Lambda function" }, "Function ARN": arn });
  await shows(hook, arn);
  await confirm(page, hook, "Remove");
  await shows(hook, "Not set");
  assert.deepEqual((await site.aegis.admin("GET", "/hooks")).items, []);
});

test("a client keeps its options through an edit, and loses its role with the grant that needs it", async (t) => {
  const page = await site.as(t, "/admin/clients");
  await press(page, "Register client");
  await dialog(page).getByText("More options").click();
  await addClaim(page, 1, "plan", "attributes.plan");
  await fillIn(dialog(page), {
    Name: "Billing",
    "Client credentials": true,
    Role: { option: "Tenant manager" },
    "Redirect URIs": "https://billing.example.com/back",
    Scopes: "openid roles groups phone",
    "Client ID": "billing",
    Resources: "https://api.example.com/billing",
    "Back-channel logout URI": "http://127.0.0.1:9/logout",
    "Requests a minute": "120",
    "Lasting grants": true,
    "Require PKCE": false,
  });
  await assertAccessible(page);
  await answer(page, "Register");
  await takeSecret(page, "Client secret");
  await heading(page, "Billing");
  await assertSound(page);
  const stored = await site.aegis.admin("GET", "/oauth/clients/billing");
  assert.deepEqual(stored, {
    ...stored,
    role: "tenant_manager",
    scopes: ["openid", "roles", "groups", "phone"],
    resources: ["https://api.example.com/billing"],
    backchannel_logout_uri: "http://127.0.0.1:9/logout",
    rate_limit_per_minute: 120,
    lasting_grants: true,
    require_pkce: false,
    claims: { plan: "attributes.plan" },
  });

  await press(page, "Edit");
  await answer(page, "Save", { "Client credentials": false });
  const changed = { ...stored, role: null, grant_types: ["authorization_code", "refresh_token"] };
  assert.deepEqual(await site.aegis.admin("GET", "/oauth/clients/billing"), changed);
});
