// The import page, held against what the service says of the same file in one request.

import assert from "node:assert/strict";
import { readFileSync, readdirSync } from "node:fs";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { alerted, press } from "../../support/visitor.js";
import { assertSound, consoleSite, fillIn, region, row, saved, shows } from "./console.js";

const site = consoleSite();
const ROUTE = "**/api/v1/users/import*";
const SAMPLES = new URL("../../fixtures/exports/", import.meta.url);
const sample = (name) => readFileSync(new URL(name, SAMPLES));
const find = async (start) => (await site.aegis.admin("GET", `/users?q=${start}`)).items;
const open = (t) => site.as(t, "/admin/users/import");
const many = (length, make) => Array.from({ length }, (_, n) => make(n));

async function start(page, content, fields = {}) {
  const file = { name: "users", mimeType: "application/octet-stream", buffer: Buffer.from(content) };
  await page.locator("[type=file]").setInputFiles(file);
  await fillIn(page, fields);
  await page.locator("form .primary").press("Enter");
}

/** What the page shows once it has finished. */
async function shown(page) {
  await page.waitForFunction(() => document.querySelector("main .stack h2")?.textContent.endsWith("finished"));
  return page.evaluate(() => {
    const texts = (selector, scope = document) => [...scope.querySelectorAll(selector)].map((part) => part.textContent);
    const rows = (label) => [...document.querySelectorAll(`[aria-label="${label}"] tbody tr`)].map((tr) => texts("td", tr));
    return {
      counts: texts("main .stack section p")[0].match(/\d+/g).map(Number),
      summary: texts("main .stack dd").slice(1, -1).map(Number),
      ignored: texts("main .stack dd code"),
      previewed: rows("Preview").map(([number]) => Number(number)),
      errors: rows("Refused rows"),
      warnings: rows("Warnings"),
    };
  });
}

/** The same, from one dry run of the whole file. */
async function direct(page, content, headers) {
  const response = await page.request.post("/api/v1/users/import?dry_run=true", { data: Buffer.from(content), headers });
  assert.equal(response.status(), 200, await response.text());
  const { created, skipped, failed, summary, ...report } = await response.json();
  const notes = (list) => list.sort((a, b) => a.row - b.row).map(({ row, detail }) => [String(row), detail]);
  const names = ["rows", "users", "disabled", "unverified", "with_password", "must_change_password", "with_second_factor"];
  return {
    counts: [created, skipped, failed, summary.warnings],
    summary: names.map((name) => summary[name]),
    ignored: report.ignored_columns,
    previewed: report.preview.map(({ row }) => row),
    errors: notes(report.errors),
    warnings: notes(report.warnings),
  };
}

test("every sample export reads as it does in one request", async (t) => {
  const page = await open(t);
  const names = readdirSync(SAMPLES).filter((name) => /\.(csv|jsonl?)$/.test(name));
  const hashes = sample("firebase-hash-config.txt").toString();
  assert.ok(names.length >= 10);
  await page.getByText("More options").click();
  await fillIn(page, { "Firebase's password hash parameters": hashes });
  for (const name of names) {
    await start(page, sample(name));
    assert.deepEqual(await shown(page), await direct(page, sample(name), { "X-Hash-Config": hashes.replaceAll("\n", " ") }), name);
    assert.match(await page.locator("main .stack dd").first().textContent(), new RegExp(name.split(".")[0], "i"));
  }
  await assertSound(page);
});

test("a later chunk keeps the source, the file's row numbers and its repeats, even if it starts with a broken row", async (t) => {
  const page = await open(t);
  const attributes = (email) => ({ Attributes: [{ Name: "email", Value: email }] });
  const django = (model, fields) => ({ model, pk: 1, fields });
  const [firebase] = sample("firebase.csv").toString().split("\n");
  const lines = (first, filler, ...last) => [first, ...many(99, () => filler), ...last].join("\n");
  const account = django("auth.user", { email: "a@example.com", password: "!" });
  for (const content of [
    lines(JSON.stringify(attributes("a@example.com")), "7", "{broken,", '{"email": "b@example.com"}', JSON.stringify(attributes("A@example.com"))),
    lines(firebase, `x,,false${",".repeat(24)}`, "torn", firebase),
    JSON.stringify([account, ...many(99, () => django("auth.group", {})), django("app.letter", { email: "a@example.com" }), account]),
  ]) {
    await start(page, content);
    const [own, expected] = [await shown(page), await direct(page, content)];
    assert.deepEqual(own, { ...expected, errors: expected.errors.slice(0, 100), warnings: expected.warnings.slice(0, 100) });
    const { text } = await saved(page, () => press(page, "Download refusals and warnings"));
    assert.match(text, /"10[23]","refused","email: is the same as on row 1"\r\n$/);
    assert.equal(text.split("\r\n").length - 2, expected.errors.length + expected.warnings.length);
  }
});

test("a dry run and the real run report the same of a gzipped file with repeats, and names stay text", async (t) => {
  const page = await open(t);
  const content = gzipSync(
    [
      "Staff\n\nemail;name;user_login;<i>note</i>",
      'twice@example.com;<b>Pat</b>;pat;"two\nlines"',
      "twice-late@example.com;;;;too many cells",
      ...many(98, () => "nonsense"),
      "TWICE@example.com\ntwice-late@example.com\ntwice-named@example.com;;Pat",
    ].join("\n"),
  );
  const expected = await direct(page, content);
  assert.deepEqual(expected.errors.at(-1), ["105", "email: is the same as on row 4"]);
  assert.deepEqual(expected.counts, [3, 0, 100, 1]);
  await start(page, content);
  assert.deepEqual(await shown(page), expected);
  await shows(region(page, "Preview"), "<b>Pat</b>");
  assert.deepEqual(await find("twice"), []);
  await start(page, content, { "Dry run": false });
  assert.deepEqual(await shown(page), { ...expected, previewed: [] });
  assert.equal((await find("twice")).length, 3);
});

test("a file above 4 MiB goes in chunks, and a row above 1 MiB is refused", async (t) => {
  const page = await open(t);
  const rows = many(9, (n) => `wide${n}@example.com,${"x".repeat(n === 4 ? 1_100_000 : 530_000)}`);
  // Packed, since handing the browser a large file is slow.
  await start(page, gzipSync(["email,filler", ...rows].join("\n")));
  const { counts, errors, ignored } = await shown(page);
  assert.deepEqual([counts, errors, ignored], [[8, 0, 1, 0], [["6", "The row is larger than 1 MiB"]], ["filler"]]);
});

test("a code page is offered with a sample of the names, and the options reach the service", async (t) => {
  const page = await open(t);
  const names = ["Zoë Köln", "François Müller", "José Ibáñez"].map((name, n) => `page${n}@example.com;${name};old-${n}`);
  await page.getByText("More options").click();
  await start(page, Buffer.from(["Email;Name;Id", "page@example.com", ...names].join("\r\n"), "latin1"), { "Keep IDs": true });
  await shows(region(page, "Which encoding?"), /^Line 3 .* windows-1252, in which it reads “Zoë Köln”, “François Müller”/);
  await press(page, "Read it as windows-1252");
  assert.match(await row(page, "José Ibáñez").innerText(), /old-2/);

  await site.aegis.user("repaired@example.com");
  const options = { Source: { option: "Auth0" }, "Update existing accounts": true, "Dry run": false };
  await start(page, "email,blocked\nrepaired@example.com,true", options);
  await shows(region(page, "Import finished"), "0 users created, 1 updated");
  await shows(region(page, "Summary"), "Auth0");
  assert.equal((await find("repaired"))[0].status, "disabled");
});

test("a file that is cut off sends nothing", async (t) => {
  const page = await open(t);
  const requests = [];
  page.on("request", (request) => request.url().includes("/api/v1/users/import") && requests.push(request.url()));
  const whole = JSON.stringify(many(300, (n) => ({ email: `cut${n}@example.com` })));
  await start(page, whole.slice(0, -9), { "Dry run": false });
  await alerted(page, "cut off or damaged after 299 rows");
  await start(page, gzipSync(whole).subarray(0, -4));
  await alerted(page, "The gzip file is cut off or damaged");
  assert.deepEqual(requests, []);
});

test("an import follows next_row, waits out a 429, and goes on after a stop and after a failure", async (t) => {
  const page = await open(t);
  const busy = (seconds) => (route) => route.fulfill({ status: 429, headers: { "Retry-After": seconds }, json: {} });
  const answers = [
    async (route) => {
      const response = await route.fetch({ postData: "email\nslow1@example.com\n" });
      await route.fulfill({ json: { ...(await response.json()), errors: [{ row: 3, detail: "Time ran out" }], next_row: 3 } });
    },
    busy("1"),
    busy("600"),
    (route) => route.abort(),
  ];
  await page.route(ROUTE, (route) => (answers.shift() ?? ((route) => route.continue()))(route));
  await start(page, "email\n\nslow1@example.com\nslow2@example.com\nslow1@example.com\n", { "Dry run": false });
  await shows(page, /^1 of 3 rows.*going on in 600 seconds/);
  assert.equal(await page.getByRole("progressbar").evaluate((bar) => bar.position), 1 / 3);
  await press(page, "Stop");
  await shows(region(page, "Import stopped"), "Stopped before row 4. Go on now, or import the same file later");
  await press(page, "Go on");
  await alerted(page, "could not be reached");
  await press(page, "Go on");
  const { counts, errors } = await shown(page);
  assert.deepEqual([counts, errors], [[2, 0, 1, 0], [["5", "email: is the same as on row 3"]]]);
  assert.equal((await find("slow")).length, 2);
});
