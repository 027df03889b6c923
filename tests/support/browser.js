// Real Chromium, with pages that remember what went wrong in them.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import axe from "axe-core";
import { chromium } from "playwright-core";

export function launchBrowser() {
  const executablePath = process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium-headless-shell || command -v chromium"], { encoding: "utf8" }).trim();
  // Only loopback names resolve, so no page can reach beyond this machine.
  const offline = "--host-resolver-rules=MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.*";
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic", offline] });
}

/** A page with its own cookies. The test fails if it logs a script or policy error; an HTTP refusal is neither. */
export async function openPage(t, browser, options = {}) {
  const context = await browser.newContext(options);
  context.setDefaultTimeout(30_000);
  const problems = [];
  context.on("weberror", (error) => problems.push(error.error().message));
  context.on("console", (message) => {
    if (message.type() === "error" && !message.text().startsWith("Failed to load resource")) problems.push(message.text());
  });
  t.after(async () => {
    await context.close();
    assert.deepEqual(problems, []);
  });
  return context.newPage();
}

export async function assertAccessible(page) {
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => globalThis.axe.run());
  const serious = violations.filter(({ impact }) => impact === "serious" || impact === "critical");
  assert.deepEqual(
    serious.map(({ id, nodes }) => `${id}: ${nodes.map(({ html }) => html).join(" ")}`),
    [],
  );
}

/**
 * Checks that the Show button of the field with this label is clear of the label and the field, and shows and hides
 * the password. It leaves the password shown, and gives the field.
 */
export async function assertShowButton(scope, label) {
  const field = scope.getByLabel(label, { exact: true });
  const id = await field.getAttribute("id");
  const button = scope.getByRole("button", { name: "Show", exact: true }).and(scope.locator(`[aria-controls="${id}"]`));
  const state = async () => [await field.getAttribute("type"), await button.getAttribute("aria-pressed")];
  assert.deepEqual(await state(), ["password", "false"]);
  for (const shown of [true, false, true]) {
    await button.press("Enter");
    assert.deepEqual(await state(), [shown ? "text" : "password", String(shown)]);
  }
  const own = await button.boundingBox();
  const [words, box] = [await scope.locator(`label[for="${id}"]`).boundingBox(), await field.boundingBox()];
  assert.ok(own.x >= words.x + words.width, "the button overlaps the label");
  assert.ok(own.y + own.height <= box.y, "the button overlaps the field");
  assert.ok(own.width >= 24 && own.height >= 24, "the button is too small to touch");
  return field;
}

/** Fills in and sends the hosted sign-in form that the page shows. */
export async function submitSignIn(page, email, password) {
  await page.getByLabel("E-mail or user name").fill(email);
  await page.getByLabel("Password", { exact: true }).fill(password);
  await page.getByRole("button", { name: "Sign in", exact: true }).click();
}
