// The import's reading and cutting of a file. These modules need no page, so they run here.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { gzipSync } from "node:zlib";

/** Node takes a `.js` file outside a package for CommonJS, so each module is given to it as a data URL. */
function moduleUrl(name) {
  const source = readFileSync(new URL(`../../../functions/console/web/admin/import/${name}`, import.meta.url), "utf8");
  const linked = source.replace(/from "\.\/(.+?)";/g, (_, other) => `from "${moduleUrl(other)}";`);
  return `data:text/javascript;base64,${Buffer.from(linked).toString("base64")}`;
}
const { cut } = await import(moduleUrl("cutter.js"));
const { textOf } = await import(moduleUrl("text.js"));
const { Tally } = await import(moduleUrl("tally.js"));

function seeded(seed) {
  const below = (limit) => Math.floor(((seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32) * limit);
  const pick = (choices) => choices[below(choices.length)];
  const some = (most, make) => Array.from({ length: below(most + 1) }, make);
  return { below, pick, some, text: () => some(6, () => pick([...'a ,;|\t"\n\\{}[]:ë😀'])).join("") };
}

/** A file whose stream breaks wherever `size` says. */
function fileOf(bytes, size = () => 65_536) {
  const pieces = [];
  for (let at = 0; at < bytes.length; ) pieces.push(bytes.subarray(at, (at += size())));
  return Object.assign(new Blob([bytes]), { stream: () => ReadableStream.from(pieces) });
}

async function rowsOf(file) {
  const all = [];
  for await (const row of (await cut(textOf(file, null))).rows) all.push(row);
  return all;
}

const nextLine = (text) => text.split("\n").length;

/** Each gives a file's text, and the number and fields of its rows. */
const WRITERS = {
  csv({ pick, some }, users) {
    const delimiter = pick([..."|\t;,"]);
    const isBare = (cell) => !cell.startsWith('"') && !cell.includes("\n") && !cell.includes(delimiter) && pick([true, false]);
    const line = (cells) => `${cells.map((cell) => (isBare(cell) ? cell : `"${cell.replaceAll('"', '""')}"`)).join(delimiter)}\n`;
    let text = pick(["", "Our staff\n\n"]) + line(["name", "email", "note"]);
    const rows = users.map((user) => {
      text += some(2, () => pick(["\n", line(["", " "])])).join("");
      const number = nextLine(text);
      text += line(Object.values(user));
      return [number, user];
    });
    return [text, rows];
  },
  lines({ pick }, users) {
    let text = "";
    const rows = users.map((user) => {
      const number = nextLine((text += pick(["", "\n", " \n"])));
      text += `${JSON.stringify(user)}\n`;
      return [number, user];
    });
    return [text, rows];
  },
  document({ pick, text }, users) {
    const values = pick([
      [users],
      [{ realm: text(), roles: { users: [text()] }, users, after: [1] }],
      [{ Users: users.slice(0, 1) }, { data: users.slice(1) }],
      null,
    ]);
    const indent = values ? pick([0, 2]) : 2;
    const written = (values ?? users).map((value) => `${JSON.stringify(value, null, indent)}\n`).join("");
    return [written, users.map((user, place) => [place + 1, user])];
  },
};
const ENCODERS = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\ufeff${text}`),
  (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  (text) => Buffer.from(text, "utf16le").swap16(),
  (text) => gzipSync(text),
];

for (const [shape, write] of Object.entries(WRITERS)) {
  test(`${shape}: rows and their numbers come back, whatever the cells, line ends, encoding and pieces`, async () => {
    for (let seed = 1; seed <= 50; seed++) {
      const random = seeded(seed * 7919);
      const user = (_, n) => ({ name: random.text(), email: `u${n}@example.com`, note: random.text() });
      const [text, expected] = write(random, [user(null, 9), ...random.some(5, user)]);
      const ended = random.pick([text, text.slice(0, -1)]).replaceAll("\n", random.pick(["\n", "\r\n", "\r"]));
      const most = random.pick([3, 20, 500]);
      const rows = await rowsOf(fileOf(random.pick(ENCODERS)(ended), () => 1 + random.below(most)));
      assert.deepEqual(rows.map(({ number, fields }) => [number, fields]), expected, `seed ${seed}`);
      for (const row of rows) {
        if (shape === "csv") assert.ok(text.split("\n").slice(row.number - 1).join("\n").startsWith(`${row.text}\n`));
        else assert.deepEqual([JSON.parse(row.text), row.text.includes("\n")], [row.fields, false]);
      }
    }
  });
}

test("a document that is cut off anywhere is refused, as is a damaged file", async () => {
  const whole = Buffer.from('{"users": [\n{"email": "a@example.com", "name": "ë\\"]}"},\n{"email": "b@example.com"}]}');
  for (let length = whole.indexOf("\n"); length < whole.length; length++) {
    await assert.rejects(rowsOf(fileOf(whole.subarray(0, length))), /cut off/, `${length} bytes`);
  }
  await assert.rejects(rowsOf(fileOf(Buffer.from('email\na@example.com\n"b@example.com\nc'))), /line 3 never closes/);
  await assert.rejects(rowsOf(fileOf(Buffer.from('[{"email": "a"},\n{"email": b}]'))), /after 1 rows.*line 2 is not JSON/);
  await assert.rejects(rowsOf(fileOf(Buffer.from("name\nZoë\n"))), /No header/);
});

test("a row that is too large is marked, and the next is read", async () => {
  const row = (name) => JSON.stringify({ email: "a@example.com", name });
  for (const large of ["x".repeat(1_100_000), "€".repeat(400_000)]) {
    for (const text of [`email\na\n"${large}"\nb`, `${row("")}\n${row(large)}\n${row("")}`, `[${["", large, ""].map(row)}]`]) {
      assert.deepEqual((await rowsOf(fileOf(Buffer.from(text)))).map((row) => row.text === null), [false, true, false]);
    }
  }
});

test("the list of notes is safe in a spreadsheet", async () => {
  const tally = new Tally();
  tally.add(null, [" =1+1", '@a "b"', "a-b"].map((detail, row) => ({ row, detail })));
  const lines = (await new Blob(tally.notes).text()).split("\r\n").slice(1, -1);
  assert.deepEqual(lines, [`"0","refused","' =1+1"`, `"1","refused","'@a ""b"""`, `"2","refused","a-b"`]);
});
