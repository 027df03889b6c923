// "Is this your account?": what a mailed link asks when a tenant has made an account for the address.

import assert from "node:assert/strict";
import { test } from "node:test";
import { PASSWORD } from "../../support/aegis.js";
import { assertAccessible, submitSignIn } from "../../support/browser.js";
import { heldAccount, newTenant } from "../../support/tenants.js";
import { follow, hostedPages, landed, mailedLink, press } from "../../support/visitor.js";

const CHOSEN = "The-Owners-Own-Password-1";
const [MINE, UNKNOWN] = ["It is my account", "I do not know this account"];
const tenants = {};
const site = hostedPages({ REGISTRATION_ENABLED: "true" }, async ({ aegis }) => {
  tenants.holder = await newTenant(aegis, "Holder");
  tenants.inviter = await newTenant(aegis, "Inviter");
});
const stored = ({ id }) => site.aegis.admin("GET", `/users/${id}`);
const signIn = (body) => site.aegis.request("POST", "/auth/login", { body });

/** `password` labels the field in which the page takes one. Without it, the link itself signs in. */
const LINKS = {
  magic: {
    subject: /sign-in link/,
    ask: (email) => site.aegis.call("POST", "/auth/magic-link/request", { body: { email } }),
  },
  reset: {
    subject: /Reset your password/,
    ask: (email) => site.aegis.call("POST", "/auth/password-reset/request", { body: { email } }),
    password: "New password",
  },
  invitation: {
    subject: /invited/,
    ask: (email) => site.aegis.call("POST", "/invitations", { token: tenants.inviter.owner.token, body: { email } }),
    password: /^Password/,
  },
};

/** Answers the question, and gives the account that the tenant made and the one that the browser ends up in. */
async function choose(t, { ask, subject, password }, email, choice) {
  const held = await heldAccount(site.aegis, tenants.holder, email);
  await ask(email);
  const page = await site.open(t, (await mailedLink(site.aegis, email, subject)).link);
  await page.getByText("Is it yours?").waitFor();
  await assertAccessible(page);
  if (password) await page.getByLabel(password).fill(CHOSEN);
  await press(page, choice);
  if (password) await submitSignIn(page, email, CHOSEN);
  return { held, entered: await landed(page) };
}

for (const [name, link] of Object.entries(LINKS)) {
  test(`${name}: "${MINE}" hands it over, and the tenant's password stops working`, async (t) => {
    const email = `${name}-mine@example.com`;
    const { held, entered } = await choose(t, link, email, MINE);
    const { held_by, email_verified } = await stored(held);
    assert.deepEqual([entered.user_id, held_by, email_verified], [held.id, null, true]);
    assert.equal((await signIn({ email, password: PASSWORD })).status, 401);
  });

  test(`${name}: "${UNKNOWN}" gives a new one, and the old one still signs in to its tenant`, async (t) => {
    const email = `${name}-unknown@example.com`;
    const { held, entered } = await choose(t, link, email, UNKNOWN);
    assert.notEqual(entered.user_id, held.id);
    assert.notEqual(entered.tenant_id, tenants.holder.id);
    assert.notEqual((await stored(held)).email, email);
    const page = await site.open(t, `/login?tenant_id=${tenants.holder.id}`);
    await submitSignIn(page, email, PASSWORD);
    assert.equal((await landed(page)).user_id, held.id);
  });
}

test("a typed code is asked the same question without JavaScript, and nothing changes before the answer", async (t) => {
  const held = await heldAccount(site.aegis, tenants.holder, "typed@example.com");
  const page = await site.open(t, `/magic-link?login_hint=${held.email}`, { javaScriptEnabled: false });
  await press(page, "Send the link");
  await follow(page, "Enter the code");
  await page.getByLabel("Code from the e-mail").fill((await mailedLink(site.aegis, held.email, /sign-in link/)).code);
  await press(page, "Sign in");
  await page.getByText("Is it yours?").waitFor();
  assert.equal((await stored(held)).held_by, tenants.holder.id);
  await press(page, MINE);
  assert.equal((await landed(page)).user_id, held.id);
});
