// The sign-in form, the forced password change and signing out.

import assert from "node:assert/strict";
import { test } from "node:test";
import { PASSWORD } from "../../support/aegis.js";
import { assertAccessible, assertShowButton, submitSignIn } from "../../support/browser.js";
import { showOnOtherSite } from "../../support/other-site.js";
import {
  alerted, assertSignedOut, fieldError, follow, heading, hostedPages, landed, press,
} from "../../support/visitor.js";

const PAT = "pat@example.com";
const AGE = 3600;
const site = hostedPages({ SESSION_COOKIE_AGE: `${AGE}`, CORS_ORIGINS: "https://app.example.com" }, ({ aegis }) =>
  aegis.user(PAT, { username: "pat" }),
);

const sessionCookie = async (page) => (await page.context().cookies()).find(({ name }) => name === "sessionid");

for (const javaScriptEnabled of [true, false]) {
  test(`the form signs in and goes to next, with JavaScript ${javaScriptEnabled ? "on" : "off"}`, async (t) => {
    const next = "/demo/reports?from=2024-01-01&tag=a%26b";
    const page = await site.open(t, `/login?${new URLSearchParams({ next })}`, { javaScriptEnabled });
    assert.equal(await page.getByRole("button", { name: "Use a passkey" }).isVisible(), javaScriptEnabled);
    await submitSignIn(page, "Pat@Example.com", "not the password");
    await alerted(page, "Invalid credentials");
    assert.equal(await page.getByLabel("E-mail or user name").inputValue(), "Pat@Example.com");
    assert.equal(await page.locator("input:focus").getAttribute("name"), "password");

    await page.keyboard.type(PASSWORD);
    await page.keyboard.press("Enter");
    assert.equal((await landed(page, next)).email, PAT);
    const { httpOnly, sameSite, path, expires } = await sessionCookie(page);
    assert.deepEqual({ httpOnly, sameSite, path }, { httpOnly: true, sameSite: "Strict", path: "/" });
    assert.ok(Math.abs(expires - Date.now() / 1000 - AGE) < 120, "the cookie lasts for SESSION_COOKIE_AGE");
  });
}

test("the form is labelled for password managers, at each of its addresses", async (t) => {
  const page = await site.open(t);
  for (const path of ["/login", "/admin/login", "/api/login/"]) {
    await page.goto(path);
    assert.equal(await page.getByLabel("E-mail or user name").getAttribute("autocomplete"), "username");
    assert.equal(await page.getByLabel("Password", { exact: true }).getAttribute("autocomplete"), "current-password");
  }
  await submitSignIn(page, "pat", PASSWORD);
  assert.equal((await landed(page)).email, PAT);
});

test("an unknown name reads like a wrong password, and markup in it stays text", async (t) => {
  const page = await site.open(t, "/login");
  const name = '"><h1>nobody</h1>';
  await submitSignIn(page, name, PASSWORD);
  await alerted(page, "Invalid credentials");
  assert.equal(await page.getByLabel("E-mail or user name").inputValue(), name);
  assert.deepEqual(await page.getByRole("heading").allInnerTexts(), ["Sign in"]);
});

test("next cannot lead to another site, however a browser reads it", async (t) => {
  const page = await site.open(t);
  for (const next of ["//elsewhere.example", "/\\elsewhere.example", "/.//elsewhere.example", "javascript:alert(1)"]) {
    await page.goto(`/login?${new URLSearchParams({ next })}`);
    await submitSignIn(page, PAT, PASSWORD);
    await landed(page);
  }
});

test("signing in again continues the session under a new cookie, and the old one dies", async (t) => {
  const page = await site.signedIn(t, PAT);
  const first = await sessionCookie(page);
  await page.goto("/login");
  await submitSignIn(page, PAT, PASSWORD);
  await landed(page);
  assert.notEqual((await sessionCookie(page)).value, first.value);
  const headers = { cookie: `sessionid=${first.value}` };
  assert.equal((await site.aegis.request("GET", "/auth/me", { headers })).status, 401);
});

test("other cookies, with accents or JSON in them, do not hide ours", async (t) => {
  const page = await site.open(t, "/login");
  await page.evaluate(() => ["city=Zürich", 'prefs={"a": 1}', "flag"].forEach((pair) => (document.cookie = pair)));
  await submitSignIn(page, PAT, PASSWORD);
  assert.equal((await landed(page)).email, PAT);
});

test("a form left open in one tab still works after another tab has opened it from another site", async (t) => {
  const page = await site.open(t, "/login");
  const tab = await page.context().newPage();
  await showOnOtherSite(t, tab, `<a href="${site.aegis.url}/login">Open</a>`);
  await follow(tab, "Open");
  await heading(tab, "Sign in");
  await submitSignIn(page, PAT, PASSWORD);
  await landed(page);
});

test("a form whose cookie is gone says so, and signs nobody in", async (t) => {
  const page = await site.open(t, "/login");
  await page.context().clearCookies();
  await submitSignIn(page, PAT, PASSWORD);
  await page.getByText("The form has expired").waitFor();
  await assertSignedOut(page);
});

test("a form on another site cannot sign the browser in, even with the right token", async (t) => {
  const page = await site.open(t, "/login");
  const csrfmiddlewaretoken = await page.locator("[name=csrfmiddlewaretoken]").inputValue();
  const fields = Object.entries({ username: PAT, password: PASSWORD, csrfmiddlewaretoken });
  const inputs = fields.map(([name, value]) => `<input name="${name}" value="${value}">`).join("");
  await showOnOtherSite(t, page, `<form method="post" action="${site.aegis.url}/login">${inputs}<button>Go</button>`);
  await press(page, "Go");
  await heading(page, "That did not work");
  await assertSignedOut(page);
});

test("a temporary password must be changed before next is reached, without JavaScript too", async (t) => {
  const [email, temporary] = ["new@example.com", "Given-By-The-Admin-1"];
  await site.aegis.admin("POST", "/users", { email, password: temporary });
  const page = await site.open(t, "/login?next=/demo/first", { javaScriptEnabled: false });
  await submitSignIn(page, email, temporary);
  await page.getByText("Your password is temporary").waitFor();
  assert.equal((await page.request.get("/demo/first")).status(), 403);
  assert.equal(await page.locator("[autocomplete=username]").inputValue(), email);

  const change = async (current, chosen) => {
    await page.getByLabel("Current password").fill(current);
    await page.getByLabel("New password").fill(chosen);
    await press(page, "Change password");
  };
  await change("not the password", PASSWORD);
  assert.match(await fieldError(page, "Current password"), /is not right/);
  await change(temporary, "short");
  assert.match(await fieldError(page, "New password"), /12 characters/);
  await change(temporary, PASSWORD);
  assert.equal((await landed(page, "/demo/first")).email, email);
});

test("a link from another site finds the browser signed in, although the cookie is Strict", async (t) => {
  const page = await site.signedIn(t, PAT);
  await showOnOtherSite(t, page, `<a href="${site.aegis.url}/change-password">Open</a>`);
  await follow(page, "Open");
  await heading(page, "Choose a new password");
});

test("signing out ends the session on the server, and not only in the browser", async (t) => {
  const page = await site.signedIn(t, PAT);
  const headers = { cookie: `sessionid=${(await sessionCookie(page)).value}` };
  await page.goto("/logout");
  assert.equal((await site.aegis.request("GET", "/auth/me", { headers })).status, 200);
  await press(page, "Sign out");
  await page.getByText("You have been signed out.").waitFor();
  assert.equal(await sessionCookie(page), undefined);
  assert.equal((await site.aegis.request("GET", "/auth/me", { headers })).status, 401);
});

test("a sign-out link on another site only asks", async (t) => {
  const page = await site.signedIn(t, PAT);
  await showOnOtherSite(t, page, `<a href="${site.aegis.url}/api/logout/">Leave</a>`);
  await follow(page, "Leave");
  await heading(page, "Sign out");
  assert.equal((await page.request.get("/api/v1/auth/me")).status(), 200);
  await press(page, "Sign out");
  await heading(page, "Sign in");
  await assertSignedOut(page);
});

test("while registration is off, it is neither offered nor open", async (t) => {
  const page = await site.open(t, "/login");
  assert.equal(await page.getByRole("link", { name: "Create an account" }).count(), 0);
  assert.equal((await page.goto("/register")).status(), 403);
  await page.getByText("Registration is turned off").waitFor();
});

test("the password can be shown, and is hidden again as the form is sent", async (t) => {
  const page = await site.open(t, "/login", { viewport: { width: 320, height: 700 } });
  const field = await assertShowButton(page, "Password");
  await assertAccessible(page);
  await field.evaluate((input) => addEventListener("submit", () => sessionStorage.setItem("sent as", input.type)));
  await submitSignIn(page, PAT, PASSWORD);
  await landed(page);
  assert.equal(await page.evaluate(() => sessionStorage.getItem("sent as")), "password");
});

test("without JavaScript there is no Show button", async (t) => {
  const page = await site.open(t, "/login", { javaScriptEnabled: false });
  assert.equal(await page.getByRole("button", { name: "Show" }).count(), 0);
});
