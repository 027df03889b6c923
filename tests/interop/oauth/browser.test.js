// The provider's pages in Chromium. Aegis is on localhost and its clients on 127.0.0.1, which is another site.

import assert from "node:assert/strict";
import { text } from "node:stream/consumers";
import { after, before, test } from "node:test";
import * as oidc from "openid-client";
import { PASSWORD, startAegis } from "../../support/aegis.js";
import { assertAccessible, launchBrowser, openPage, submitSignIn } from "../../support/browser.js";
import { serveOtherSite } from "../../support/other-site.js";
import { heading, press } from "../../support/visitor.js";
import { startApache } from "./apache.js";
import { assertRefused, demo, DEVICE_GRANT, register } from "./relying-party.js";

let aegis, browser, server, site, pat;

/** The client's site: /start links and posts to the address in `to`, and any other page shows what was posted to it. */
async function serveSite(request, response) {
  const to = new URL(request.url, site).searchParams.get("to");
  if (!to) return response.setHeader("content-type", "text/plain").end(await text(request));
  const { origin, pathname, searchParams } = new URL(to);
  const fields = [...searchParams].map(([name, value]) => `<input type="hidden" name="${name}" value="${value}">`);
  const form = `<form method="post" action="${origin}${pathname}">${fields.join("")}<button>By form</button></form>`;
  response.setHeader("content-type", "text/html").end(`<a href="${to}">By link</a>${form}`);
}

before(async () => {
  [aegis, browser] = await Promise.all([startAegis({ MAX_CONCURRENT_SESSIONS: "20" }), launchBrowser()]);
  server = await serveOtherSite(serveSite);
  site = server.url;
  pat = await aegis.user("pat@example.com");
});
after(async () => {
  server.stop();
  await browser.close();
  await aegis.stop();
});

const siteClient = (fields) => register(aegis, { redirect_uris: [`${site}/callback`], ...fields });

/** Leaves the client's site for Aegis. The result waits for the way back, and redeems the code. */
async function leave(page, client, parameters, way = "By link") {
  const { url, checks } = await client.begin(parameters);
  await page.goto(`${site}/start?${new URLSearchParams({ to: url })}`);
  await page.getByText(way).click();
  return async () => {
    await page.waitForURL(`${site}/callback*`);
    const body = await page.locator("body").innerText();
    const headers = { "content-type": "application/x-www-form-urlencoded" };
    const answer = body ? new Request(page.url(), { method: "POST", headers, body }) : new URL(page.url());
    return oidc.authorizationCodeGrant(client.config, answer, checks);
  };
}

test("the consent page says who asks for what, is accessible, and takes no for an answer", async (t) => {
  const [page, client] = [
    await openPage(t, browser),
    await siteClient({ name: "<b>Plans</b> & Co", scopes: ["openid", "email", "report:read"] }),
  ];
  const refused = await leave(page, client, { scope: "openid email report:read" });
  await submitSignIn(page, pat.email, PASSWORD);
  await heading(page, "Allow <b>Plans</b> & Co?");
  const asked = await page.getByRole("listitem").allInnerTexts();
  assert.deepEqual(asked, ["Know who you are", "See your e-mail address", "Act for you with “report:read”, as far as you may yourself"]);
  assert.match(await page.getByRole("main").innerText(), /pat@example\.com[^]*go on to 127\.0\.0\.1/);
  await assertAccessible(page);
  await press(page, "Deny");
  await assertRefused(refused(), "access_denied");

  const allowed = await leave(page, client);
  await press(page, "Allow");
  assert.equal((await allowed()).claims().sub, pat.id);
});

test("a signed-in user who arrives from another site is not asked again, however the client asks", async (t) => {
  const [page, client] = [await openPage(t, browser), await siteClient({ first_party: true })];
  await assertRefused((await leave(page, client, { prompt: "none" }))(), "login_required");
  const first = await leave(page, client);
  await submitSignIn(page, pat.email, PASSWORD);
  const { sid } = (await first()).claims();
  for (const [parameters, way] of [[{}], [{ prompt: "none" }], [{}, "By form"]]) {
    assert.equal((await (await leave(page, client, parameters, way))()).claims().sid, sid);
  }
});

for (const javaScriptEnabled of [true, false]) {
  test(`form_post delivers the code in a POST and not in the URL, with scripts ${javaScriptEnabled ? "on" : "off"}`, async (t) => {
    const [page, client] = [await openPage(t, browser, { javaScriptEnabled }), await siteClient({ first_party: true })];
    const back = await leave(page, client, { response_mode: "form_post" });
    await submitSignIn(page, pat.email, PASSWORD);
    if (!javaScriptEnabled) await press(page, "Continue");
    assert.equal((await back()).claims().sub, pat.id);
    assert.equal(page.url(), `${site}/callback`);
  });
}

test("the device page takes a code however it is typed, explains a wrong one, and is accessible", async (t) => {
  const [page, tool] = [
    await openPage(t, browser),
    await register(aegis, { token_endpoint_auth_method: "none", grant_types: [DEVICE_GRANT] }),
  ];
  const request = await oidc.initiateDeviceAuthorization(tool.config, { scope: "openid" });
  await page.goto(request.verification_uri);
  await page.getByLabel("Code").fill("AAAA-AAAA");
  await press(page, "Continue");
  await page.getByRole("alert").getByText("Code is not right, or has expired.").waitFor();
  await assertAccessible(page);
  await page.getByLabel("Code").fill(` ${request.user_code.toLowerCase().replace("-", " ")} `);
  await press(page, "Continue");
  await submitSignIn(page, pat.email, PASSWORD);
  await heading(page, "Allow Reports?");
  await assertAccessible(page);
  await press(page, "Allow");
  await heading(page, "Device connected");
  const tokens = await oidc.pollDeviceAuthorizationGrant(tool.config, { ...request, interval: 0.01 });
  assert.equal(tokens.claims().sub, pat.id);
});

test("Apache's mod_auth_openidc signs a user in to a deep link, again without asking, and out of Aegis too", async (t) => {
  const [page, intranet] = [await openPage(t, browser), await startApache(t, aegis)];
  const link = `${intranet}/private/page?tab=2`;
  const follow = async (url) => {
    await page.goto(`${intranet}/goodbye`);
    await page.evaluate((to) => location.assign(to), url);
  };
  await follow(link);
  await submitSignIn(page, pat.email, PASSWORD);
  await press(page, "Allow");
  await heading(page, `Hello ${pat.email}`);
  assert.equal(page.url(), link);

  await page.context().clearCookies({ domain: "127.0.0.1" });
  await follow(link);
  await heading(page, `Hello ${pat.email}`);
  const token = await page.getByRole("paragraph").innerText();
  assert.equal((await demo(aegis, token)).user_id, pat.id);

  await page.evaluate(
    (to) => location.assign(to),
    `${intranet}/private/callback?logout=${encodeURIComponent(`${intranet}/goodbye`)}`,
  );
  await heading(page, "Goodbye");
  assert.equal((await demo(aegis, token)).status, 401);
  await follow(link);
  await heading(page, "Sign in");
});
