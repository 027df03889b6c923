// A single-page app on oidc-client-ts, in Chromium. Another port of localhost is Aegis's site, and 127.0.0.1 is not.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, before, test } from "node:test";
import { PASSWORD, startAegis } from "../../support/aegis.js";
import { launchBrowser, openPage, submitSignIn } from "../../support/browser.js";
import { serveOtherSite } from "../../support/other-site.js";
import { press } from "../../support/visitor.js";

const LIBRARY = readFileSync(new URL("node_modules/oidc-client-ts/dist/browser/oidc-client-ts.min.js", import.meta.url));

let aegis, browser, pat;

before(async () => {
  [aegis, browser] = await Promise.all([startAegis(), launchBrowser()]);
  pat = await aegis.user("pat@example.com", { given_name: "Pat" });
});
after(async () => {
  await browser?.close();
  await aegis?.stop();
});

/** Registers an app on `host`, and signs Pat in to it. In its page, `users` is the UserManager. */
async function signedIn(t, host, fields = {}, extraSettings = {}) {
  const site = await serveOtherSite((request, response) => {
    if (request.url === "/library.js") return response.setHeader("content-type", "text/javascript").end(LIBRARY);
    response.setHeader("content-type", "text/html").end(`<script src="/library.js"></script><script>
      window.users = new oidc.UserManager(${JSON.stringify(settings)});
      if (location.pathname === "/callback") window.arrival = users.signinCallback();
    </script>`);
  });
  t.after(site.stop);
  const home = `${site.url.replace("127.0.0.1", host)}/`;
  const redirect_uri = `${home}callback`;
  const { client_id } = await aegis.admin("POST", "/oauth/clients", {
    name: "Planner",
    token_endpoint_auth_method: "none",
    redirect_uris: [redirect_uri],
    post_logout_redirect_uris: [home],
    ...fields,
  });
  const settings = { authority: aegis.url, client_id, redirect_uri, ...extraSettings };

  const page = await openPage(t, browser);
  await page.goto(home);
  await page.evaluate(() => void window.users.signinRedirect());
  await submitSignIn(page, pat.email, PASSWORD);
  if (!fields.first_party) await press(page, "Allow");
  await page.waitForURL(`${redirect_uri}?*`);
  return { page, home, user: await page.evaluate(() => window.arrival) };
}

/** Gives the renewed user, or `{error}`. The library's own ten seconds are too few for a busy machine. */
function renew(page) {
  return page.evaluate(() =>
    window.users.signinSilent({ silentRequestTimeoutInSeconds: 30 }).catch((thrown) => ({ error: thrown.error ?? String(thrown) })),
  );
}

/** Without a refresh token, the library renews in a hidden frame. */
const FRAMED = { grant_types: ["authorization_code"], first_party: true };

test("at its defaults, oidc-client-ts signs in from another site and renews with the refresh token", async (t) => {
  const { page, user } = await signedIn(t, "127.0.0.1");
  assert.equal(user.profile.sub, pat.id);

  const renewed = await renew(page);
  assert.equal(renewed.profile?.sub, pat.id, renewed.error);
  assert.notEqual(renewed.refresh_token, user.refresh_token);

  await page.evaluate(() => window.users.revokeTokens());
  const userinfo = await fetch(`${aegis.url}/oauth/userinfo`, { headers: { authorization: `Bearer ${renewed.access_token}` } });
  assert.equal(userinfo.status, 401);
});

test("on Aegis's site, oidc-client-ts renews in a hidden frame until it signs out", async (t) => {
  const { page, home, user } = await signedIn(t, "localhost", FRAMED, { scope: "openid profile email", loadUserInfo: true });
  assert.deepEqual([user.profile.email, user.profile.given_name, user.refresh_token], [pat.email, "Pat", undefined]);

  const [request, renewed] = await Promise.all([page.waitForRequest(/prompt=none/), renew(page)]);
  assert.equal(renewed.profile?.sub, pat.id, renewed.error);
  assert.notEqual(renewed.access_token, user.access_token);
  assert.notEqual(request.frame(), page.mainFrame());

  await page.evaluate((home) => void window.users.signoutRedirect({ post_logout_redirect_uri: home }), home);
  await page.waitForURL(home);
  assert.deepEqual(await renew(page), { error: "login_required" });
});

test("on another site, the hidden frame gets login_required, and a redirect needs no new sign-in", async (t) => {
  const { page, home } = await signedIn(t, "127.0.0.1", FRAMED);
  assert.deepEqual(await renew(page), { error: "login_required" });

  await page.goto(home);
  await page.evaluate(() => void window.users.signinRedirect({ prompt: "none" }));
  await page.waitForURL(`${home}callback?*`);
  assert.equal((await page.evaluate(() => window.arrival)).profile.sub, pat.id);
});
