// The overview, the audit log, webhooks and IP blocks.

import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../../support/aegis.js";
import { assertAccessible } from "../../support/browser.js";
import { serveOtherSite } from "../../support/other-site.js";
import { alerted, audited, follow, fromPage, press } from "../../support/visitor.js";
import {
  answer, assertSound, confirm, consoleSite, dialog, fillIn, gone, problemOf, row, saved, shows, takeSecret,
} from "./console.js";

const site = consoleSite({ LOCKOUT_THRESHOLD: "3", AUDIT_SEAL_SECONDS: "1" });

test("the overview charts the worker's counts, and a notification is acknowledged", async (t) => {
  const { email } = await site.aegis.user("guessed@example.com");
  for (const password of ["one", "two", "three"])
    await site.aegis.request("POST", "/auth/login", { body: { email, password } });
  await eventually("the notification", async () => (await site.aegis.admin("GET", "/notifications")).items.length > 0);
  await eventually("the counts", async () =>
    (await site.aegis.admin("GET", "/overview")).days.some((day) => day.failures === 3),
  );
  const page = await site.as(t, "/admin/");
  await page.getByRole("img", { name: /^Failed sign-ins by day: most on .*, with 3$/ }).waitFor();
  await page.getByText("Figures by day").click();
  await assertSound(page);
  await follow(page, "30 days");
  await shows(page, "The last 30 days");
  assert.equal(await page.locator(".chart.failures .bar").count(), 30);

  await press(row(page, `${email} was locked out`), "Acknowledge");
  await shows(page, "Nothing needs your attention.");
  await follow(page, "Show all");
  await shows(row(page, email), "Acknowledged");
});

test("the audit log is filtered by event, user and day, and exports what matches", async (t) => {
  const { id, email } = await site.aegis.user("watched@example.com");
  const page = await site.as(t, "/admin/audit");
  await fillIn(page, { Event: "auth.password_changed", User: email });
  await page.waitForURL(/user=watched/);
  await assertSound(page);
  await shows(row(page, "auth.password_changed"), email);
  assert.equal(await page.locator("tbody tr").count(), 1);
  await press(page, "Details");
  await shows(dialog(page), `user:${id}`);
  await assertAccessible(page);
  await press(page, "Close");

  await press(page, "Export");
  const { text } = await saved(page, () => answer(page, "Export", { Format: { option: "JSON Lines" } }));
  const { user_id, event_type, timestamp } = JSON.parse(text);
  assert.deepEqual([user_id, event_type], [id, "auth.password_changed"]);

  const day = (offset) => new Date(Date.parse(timestamp) + offset * 86_400_000).toLocaleDateString("sv");
  await fillIn(page, { To: day(-1) });
  await shows(page, "Nothing matches.");
  await fillIn(page, { From: day(0), To: day(0) });
  await row(page, email).waitFor();
  await fillIn(page, { User: "stranger@example.com" });
  await alerted(page, "No user has the address");
});

test("the audit log shows its seal, verifies it, and lists what a verification finds", async (t) => {
  await eventually("a checkpoint", async () => (await site.aegis.admin("GET", "/audit-logs/seal")).checkpoints > 0);
  const page = await site.as(t, "/admin/audit");
  await shows(page, /Sealed up to .* signed checkpoint/);
  await press(page, "Verify");
  await shows(page, "The log is intact");

  const problems = [{ kind: "entry_removed", checkpoint: 1, entry_id: "evt_1" }];
  const json = { checkpoints: 1, entries: 2, problems, next_cursor: null };
  await page.route("**/api/v1/audit-logs/verify", (route) => route.fulfill({ json }));
  await press(page, "Verify");
  await shows(row(page, "evt_1"), "Entry removed");
  assert.equal(await page.getByText("The log is intact").count(), 0);
});

test("a webhook is added, shows its deliveries, sends one again, and is paused and deleted", async (t) => {
  const received = [];
  const receiver = await serveOtherSite((request, response) =>
    response.end(String(received.push(request.headers["webhook-id"]))),
  );
  t.after(receiver.stop);
  const page = await site.as(t, "/admin/webhooks");
  await press(page, "Add webhook");
  await answer(page, "Add", { URL: receiver.url, Events: "tenant.created, role.*" });
  const secret = await takeSecret(page, "Secret");
  await shows(page, "No matching event");
  const path = `/webhooks/${page.url().split("/").at(-1)}`;

  await site.aegis.admin("POST", "/tenants", { name: "Announced" });
  await eventually(
    "the delivery",
    async () => (await site.aegis.admin("GET", `${path}/deliveries`)).items[0]?.status === "delivered",
  );
  await press(page, "Refresh");
  await shows(row(page, "tenant.created"), "HTTP 200");
  await assertSound(page);
  await press(page, "Payload");
  await shows(dialog(page), "Announced");
  await press(page, "Close");
  await press(page, "Redeliver");
  await eventually("the second delivery", () => received.length === 2);
  assert.equal(received[1], received[0]);

  await confirm(page, page, "Replace secret");
  assert.notEqual(await takeSecret(page, "Secret"), secret);
  await press(page, "Pause");
  await page.getByRole("button", { name: "Resume" }).waitFor();
  await press(page, "Redeliver");
  await alerted(page, "The webhook is paused");
  await page.goBack();
  await assertSound(page);
  await page.goForward();
  await confirm(page, page, "Delete");
  await shows(page, "No webhooks yet.");
});

test("a failing webhook says since when, also once it is paused, and resuming starts it afresh", async (t) => {
  let status = 500;
  const receiver = await serveOtherSite((_, response) => response.writeHead(status).end());
  t.after(receiver.stop);
  const { id } = await site.aegis.admin("POST", "/webhooks", { url: receiver.url, events: ["tenant.created"] });
  t.after(() => site.aegis.admin("DELETE", `/webhooks/${id}`));
  await site.aegis.admin("POST", "/tenants", { name: "Unheard" });
  const since = await eventually(
    "the failure",
    async () => (await site.aegis.admin("GET", `/webhooks/${id}`)).failing_since,
  );
  const page = await site.as(t, "/admin/webhooks");
  await shows(row(page, "Failing"), "Every attempt has failed since");
  await row(page, "Failing").locator(`time[datetime="${since}"]`).waitFor();
  await assertSound(page);

  await page.goto(`/admin/webhooks/${id}`);
  await shows(page, "fails every attempt for a day is paused");
  await press(page, "Pause");
  await page.getByText("Paused", { exact: true }).waitFor();

  // Only the worker's own pause keeps `failing_since`, and that takes a day.
  const json = { ...(await site.aegis.admin("GET", `/webhooks/${id}`)), failing_since: since };
  await page.route(`**/api/v1/webhooks/${id}`, (route) => route.fulfill({ json }), { times: 1 });
  await page.reload();
  await shows(page, "Paused after failures");
  await shows(page, "Mend the receiver, then resume");
  await assertSound(page);
  status = 200;
  await press(page, "Resume");
  await gone(page.getByText("Every attempt has failed"));
  await page.getByText("Active", { exact: true }).waitFor();
});

test("the worker's troubles are named among the notifications, and offered by the audit log's filter", async (t) => {
  const kinds = { webhook_paused: "Webhook paused", purge_failed: "Removal failed" };
  const created_at = new Date().toISOString();
  const items = Object.keys(kinds).map((kind) => ({ id: kind, kind, message: `About ${kind}.`, created_at }));
  const page = await site.as(t, "/admin/audit");
  for (const event of ["webhook.failing", "webhook.recovered", "webhook.paused", "aegis.job_failed"])
    await page.locator(`datalist option[value="${event}"]`).waitFor({ state: "attached" });

  // Each takes the worker most of a day.
  await page.route("**/api/v1/notifications?*", (route) => route.fulfill({ json: { items, next_cursor: null } }));
  await page.goto("/admin/");
  for (const [kind, name] of Object.entries(kinds)) await shows(row(page, `About ${kind}.`), name);
  await assertSound(page);
});

/** The browser reaches localhost over IPv4 or IPv6, as the machine has it. */
async function ownAddress(page) {
  await fromPage(page, "POST", "/tenants", { name: "Made from the browser" });
  return (await audited(site.aegis, "tenant.created", ({ details }) => details.name === "Made from the browser")).ip;
}

test("a range is blocked and lifted, and the admin's own address is refused beside its field", async (t) => {
  const page = await site.as(t, "/admin/ip-blocks");
  await press(page, "Block an address");
  await fillIn(dialog(page), { "Address or range": await ownAddress(page) });
  await press(page, "Block");
  assert.match(await problemOf(page, "Address or range"), /your own address/);
  await answer(page, "Block", {
    "Address or range": "203.0.113.0/24",
    Reason: "Password spraying",
    Expires: { option: "In an hour" },
  });
  await shows(row(page, "203.0.113.0/24"), "in 1 hour");
  await assertSound(page);
  await confirm(page, page, "Lift");
  await gone(row(page, "203.0.113.0/24"));
  assert.deepEqual((await site.aegis.admin("GET", "/ip-blocks")).items, []);
});

test("a revoked key that is still tried shows among the notifications, and the filter finds its entry", async (t) => {
  const { id, key } = await site.aegis.admin("POST", "/api-keys", { name: "Forgotten script" });
  await site.aegis.admin("DELETE", `/api-keys/${id}`);
  assert.equal(await site.statusOf(key), 401);
  await audited(site.aegis, "notification.raised", ({ details }) => details.kind === "dead_key");
  const page = await site.as(t, "/admin/");
  await shows(row(page, "Forgotten script"), "Dead key in use");

  await page.goto("/admin/audit");
  await page.locator('datalist option[value="api_key.refused"]').waitFor({ state: "attached" });
  await fillIn(page, { Event: "api_key.refused" });
  await page.waitForURL(/event=api_key.refused/);
  await assertSound(page);
  await shows(row(page, "api_key.refused"), "Forgotten script");
  assert.equal(await page.locator("tbody tr").count(), 1);
});
