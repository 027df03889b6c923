// Registration, invitation, reset and sign-in by mail: each by its link and by its typed code.

import assert from "node:assert/strict";
import { test } from "node:test";
import { PASSWORD, eventually } from "../../support/aegis.js";
import { assertAccessible, submitSignIn } from "../../support/browser.js";
import { showOnOtherSite } from "../../support/other-site.js";
import {
  alerted, assertSignedOut, fieldError, follow, heading, hostedPages, landed, mailedLink, press,
} from "../../support/visitor.js";

const CHOSEN = "Grüner Tee mit 4 Keksen!";
const CODE = "Code from the e-mail";
const site = hostedPages({ REGISTRATION_ENABLED: "true" });

async function signInAfter(page, notice, email, end) {
  await page.getByText(notice).waitFor();
  await submitSignIn(page, email, CHOSEN);
  return landed(page, end);
}

async function ask(page, link, email, button) {
  await follow(page, link);
  await page.getByLabel("E-mail address").fill(email);
  if (button === "Create account") await page.getByLabel("Password", { exact: true }).fill(CHOSEN);
  await press(page, button);
  await heading(page, "Check your mail");
}

/**
 * `start` begins at the sign-in page. `submit` sends the page that the link opens, and `done` checks the outcome.
 * `elsewhere` is what another browser than the one that asked has to do first.
 */
const FLOWS = {
  registration: {
    subject: /Confirm your address/,
    start: (page, email) => ask(page, "Create an account", email, "Create account"),
    async elsewhere(page) {
      await press(page, "Confirm");
      assert.match(await fieldError(page, "Password"), /not the browser that registered/);
      await page.getByLabel("Password", { exact: true }).fill(CHOSEN);
    },
    submit: (page) => press(page, "Confirm"),
    done: (page, email) => signInAfter(page, "Your address is confirmed", email, "/demo/inbox"),
  },
  invitation: {
    subject: /You are invited/,
    start: (_, email) => site.aegis.admin("POST", "/invitations", { email, role: "tenant_manager" }),
    async submit(page) {
      await page.getByLabel("Password", { exact: true }).fill(CHOSEN);
      await press(page, "Accept");
    },
    async done(page, email) {
      assert.equal((await signInAfter(page, "You have accepted the invitation", email)).role, "tenant_manager");
    },
  },
  reset: {
    subject: /Reset your password/,
    async start(page, email) {
      await site.aegis.user(email);
      await ask(page, "Forgot your password?", email.toUpperCase(), "Send the link");
    },
    async submit(page) {
      await page.getByLabel("New password").fill(CHOSEN);
      await press(page, "Change password");
    },
    done: (page, email) => signInAfter(page, "Your password has been changed", email, "/demo/inbox"),
  },
  magic: {
    subject: /Your sign-in link/,
    async start(page, email) {
      await site.aegis.user(email);
      await ask(page, "E-mail me a link", email, "Send the link");
    },
    submit: (page) => press(page, "Sign in"),
    done: async (page, email) => assert.equal((await landed(page, "/demo/inbox")).email, email),
  },
};

/** As a mail scanner does: HEAD, then two visits with no cookies and with scripts running. */
async function scan(t, link) {
  assert.equal((await fetch(link, { method: "HEAD" })).status, 200);
  const scanner = await site.open(t);
  const methods = new Set();
  scanner.on("request", (request) => methods.add(request.method()));
  for (let visit = 0; visit < 2; visit++) {
    await scanner.goto(link);
    await scanner.waitForURL((url) => url.hash === "");
    await scanner.goto("about:blank");
    await scanner.context().clearCookies();
  }
  assert.deepEqual([...methods], ["GET"]);
}

for (const [name, flow] of Object.entries(FLOWS)) {
  test(`${name}: the link outlives a scanner, works from webmail in another browser, and works once`, async (t) => {
    const email = `${name}-link@example.com`;
    const asking = await site.open(t, "/login?next=/demo/inbox");
    await flow.start(asking, email);
    const { link } = await mailedLink(site.aegis, email, flow.subject);
    await scan(t, link);

    const phone = await site.open(t);
    await showOnOtherSite(t, phone, `<a href="${link}">Open</a>`);
    await follow(phone, "Open");
    await phone.locator("[name=token]").waitFor({ state: "attached" });
    await phone.getByLabel(CODE).waitFor({ state: "hidden" });
    await flow.elsewhere?.(phone);
    await flow.submit(phone);
    await flow.done(phone, email);

    await asking.goto(link);
    await flow.submit(asking);
    await alerted(asking, "expired or was already used");
    await assertSignedOut(asking);
  });

  test(`${name}: the typed code works without JavaScript, after a typing mistake too`, async (t) => {
    const email = `${name}-code@example.com`;
    const page = await site.open(t, "/login?next=/demo/inbox", { javaScriptEnabled: false });
    await flow.start(page, email);
    const { link, code } = await mailedLink(site.aegis, email, flow.subject);
    await (name === "invitation" ? page.goto(link) : follow(page, "Enter the code"));
    await page.getByLabel(CODE).fill(code.slice(1));
    await flow.submit(page);
    await alerted(page, /mistyped|expired/);
    await page.getByLabel(CODE).fill(code.toLowerCase().replaceAll("-", " "));
    await flow.submit(page);
    await flow.done(page, email);
  });
}

test("a weak password is explained beside its field, spends no link, and a reset ends the old sessions", async (t) => {
  const { email, token } = await site.aegis.user("weak@example.com");
  await site.aegis.call("POST", "/auth/password-reset/request", { body: { email } });
  const page = await site.open(t, (await mailedLink(site.aegis, email, /Reset/)).link);
  await page.getByText(/passphrase/).waitFor();
  assert.equal(await page.getByLabel("New password").getAttribute("autocomplete"), "new-password");
  await page.getByLabel("New password").fill("short");
  await press(page, "Change password");
  assert.match(await fieldError(page, "New password"), /12 characters/);
  await page.getByLabel(CODE).waitFor({ state: "hidden" });
  await FLOWS.reset.submit(page);
  await signInAfter(page, "Your password has been changed", email);
  assert.equal((await site.aegis.request("GET", "/auth/me", { token })).status, 401);
});

test("reloading the page that a link opened does not lose the link", async (t) => {
  const { email } = await site.aegis.user("reload@example.com");
  await site.aegis.call("POST", "/auth/password-reset/request", { body: { email } });
  const page = await site.open(t, (await mailedLink(site.aegis, email, /Reset/)).link);
  await page.reload();
  assert.equal(await page.locator("input:focus").getAttribute("name"), "new_password");
  await FLOWS.reset.submit(page);
  await signInAfter(page, "Your password has been changed", email);
});

test("a double click sends a link once", async (t) => {
  const { email } = await site.aegis.user("hasty@example.com");
  await site.aegis.call("POST", "/auth/magic-link/request", { body: { email } });
  const page = await site.open(t, (await mailedLink(site.aegis, email, /sign-in link/)).link);
  const held = [];
  await page.route("**/magic-link/confirm", (route) => held.push(route));
  const { x, y } = await page.getByRole("button", { name: "Sign in" }).boundingBox();
  await page.mouse.click(x + 20, y + 20);
  await eventually("the first request", () => held.length);
  await page.mouse.click(x + 20, y + 20);
  await held[0].continue();
  assert.equal((await landed(page)).email, email);
  assert.equal(held.length, 1);
});

test("registering a known address reads the same on the page, and changes nothing", async (t) => {
  const { email } = await site.aegis.user("known@example.com");
  await FLOWS.registration.start(await site.open(t, "/login"), "Known@Example.com");
  assert.doesNotMatch((await site.aegis.mail(email, /already have an account/)).text, /#token=/);
  assert.ok(await site.aegis.signIn(email, PASSWORD));
});

test("an invitation to an unverified account asks whose it is, and its signed-in holder keeps their way in", async (t) => {
  const { id, email } = await site.aegis.user("member@example.com");
  await site.aegis.admin("PATCH", `/users/${id}`, { email_verified: false });
  const tenant = await site.aegis.admin("POST", "/tenants", { name: "Müller & Söhne" });
  await site.aegis.admin("POST", "/invitations", { email, tenant_id: tenant.id, role: "readonly" });
  const { link } = await mailedLink(site.aegis, email, /invited/);
  const page = await site.signedIn(t, email);
  await page.goto(link);
  await press(page, "It is my account");
  await page.getByText("You have accepted the invitation").waitFor();
  const { memberships } = await site.aegis.admin("GET", `/users/${id}`);
  assert.deepEqual(
    memberships.map(({ tenant_name, role, accepted }) => [tenant_name, role, accepted]),
    [["Default", "user", true], ["Müller & Söhne", "readonly", true]],
  );
  assert.ok(await site.aegis.signIn(email));
});

test("the local inbox shows the newest mail first, and its button opens the link", async (t) => {
  const { email } = await site.aegis.user("inbox@example.com");
  await site.aegis.mail(email, /password/i);
  await site.aegis.call("POST", "/auth/magic-link/request", { body: { email } });
  await site.aegis.mail(email, /sign-in link/);
  const page = await site.open(t, "/_dev/mail");
  await page.getByRole("article").filter({ hasText: email }).first().getByRole("link").click();
  await heading(page, "Sign in");
  await page.waitForLoadState();
  await press(page, "Sign in");
  assert.equal((await landed(page)).email, email);
});

for (const [choice, notice, status] of [
  ["Keep them", "Your password has been changed. Sign in", 200],
  ["End them all", "Your API keys and devices have been ended", 401],
]) {
  test(`after a reset the page lists the keys that still work, and "${choice}" does that`, async (t) => {
    const { email, token } = await site.aegis.user(`keys-${status}@example.com`);
    const { key } = await site.aegis.call("POST", "/api-keys", { token, body: { name: "<b>Backup</b>" } });
    await site.aegis.call("POST", "/auth/password-reset/request", { body: { email } });
    const page = await site.open(t, (await mailedLink(site.aegis, email, FLOWS.reset.subject)).link);
    await FLOWS.reset.submit(page);
    await heading(page, "Your password has been changed");
    assert.match(await page.getByRole("listitem").innerText(), /^API key “<b>Backup<\/b>”, made on /);
    await assertAccessible(page);
    await press(page, choice);
    await signInAfter(page, notice, email);
    assert.equal((await site.aegis.request("GET", "/auth/me", { token: key })).status, status);
  });
}
