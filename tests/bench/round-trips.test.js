// Pins the counts that docs/performance.md prints, and checks the arithmetic behind its units.

import assert from "node:assert/strict";
import { test } from "node:test";
import { itemBytes, readUnits, writeUnits } from "./rig/capacity.js";
import { countOperations } from "./rig/operations.js";

test("each main operation takes its documented number of round trips", async () => {
  const counts = Object.entries(await countOperations());
  assert.deepEqual(Object.fromEntries(counts.map(([name, { request }]) => [name, request.trips])), {
    "create a user": 3,
    "sign in": 6,
    "failed sign-in": 7,
    "authorize a JWT": 1,
    "authorize a session cookie": 1,
    "authorize an API key": 3,
    "introspect a JWT": 2,
    "read one's profile": 1,
    refresh: 2,
    "search users (1 found)": 4,
    "query a user's audit entries": 3,
    "sign out": 3,
    "revoke all of a user's access": 3,
  });
});

const sized = (bytes) => ({ pk: { S: "x".repeat(bytes - 2) } });

test("an item's size counts names, UTF-8 bytes and the overhead of lists and maps", () => {
  assert.equal(
    itemBytes({ a: { S: "é" }, n: { N: "12300" }, l: { L: [{ BOOL: true }] }, m: { M: { k: { NULL: true } } } }),
    20,
  );
});

test("reads round up to 4 KB, cost a unit when they find nothing, and half when eventual", () => {
  const units = [[undefined], [sized(4096)], [sized(4096), sized(3)]].map((items) => readUnits(items, true));
  assert.deepEqual(units, [1, 1, 2]);
  assert.equal(readUnits([sized(10)], false), 0.5);
});

test("a transaction doubles the table's write, and an index is paid only when its entry changes", () => {
  const indexes = [{ KeySchema: [{ AttributeName: "list" }], Projection: { ProjectionType: "KEYS_ONLY" } }];
  const item = (list, text = "") => ({ pk: { S: "a" }, list: { S: list }, text: { S: text } });
  assert.equal(writeUnits({ after: item("a", "x".repeat(1024)), indexes, transactional: true }), 5);
  assert.equal(writeUnits({ before: item("a"), after: item("a", "changed"), indexes }), 1);
  assert.equal(writeUnits({ before: item("a"), after: item("b"), indexes }), 3);
  assert.equal(writeUnits({ before: item("a"), indexes }), 2);
});
