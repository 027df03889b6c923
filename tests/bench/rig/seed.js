// A data folder with many users and audit entries. They are written straight into the engine's SQLite file, because
// a million entries through the API would take hours. The scale section checks them through the API.

import { existsSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { eventually } from "../../support/aegis.js";
import { itemBytes } from "./capacity.js";
import { Deployment, dynamodb } from "./deployment.js";
import { entry, timestamp } from "./entries.js";
import { userIdOf, userMaker } from "./population.js";
import { CACHE } from "./programs.js";

export const ENTRIES_A_USER = 10;
const DAY_MS = 86_400_000;
const HISTORY_MS = 30 * DAY_MS;

/** Gives a function that stores an item in the table and its indexes, as the engine would. */
function writer(database, table) {
  const described = database.prepare("SELECT gsi_definitions FROM _tables WHERE table_name = ?").pluck().get(table);
  const indexes = JSON.parse(described).map(({ IndexName, KeySchema, Projection }) => ({
    keys: KeySchema.map((key) => key.AttributeName),
    whole: Projection.ProjectionType === "ALL",
    insert: database.prepare(
      `INSERT OR REPLACE INTO "${table}::gsi::${IndexName}" (gsi_pk, gsi_sk, table_pk, table_sk, item_json) VALUES (?, ?, ?, ?, ?)`,
    ),
  }));
  const insert = database.prepare(
    `INSERT OR REPLACE INTO "${table}" (pk, sk, item_json, item_size, hash_prefix) VALUES (?, ?, ?, ?, ?)`,
  );
  return (item) => {
    const [json, key] = [JSON.stringify(item), (name) => `S:${item[name].S}`];
    // Only a Scan reads the hash prefix, and Aegis makes none.
    insert.run(key("pk"), key("sk"), json, itemBytes(item), "000000");
    for (const { keys, whole, insert } of indexes.filter(({ keys }) => keys[0] in item)) {
      const projected = whole ? json : JSON.stringify(item, ["pk", "sk", ...keys, "S"]);
      insert.run(...keys.map(key), key("pk"), key("sk"), projected);
    }
  };
}

function fill(file, users, itemsOfUser) {
  const database = new Database(file);
  // A folder that is left half filled is made again, so nothing needs a journal.
  database.unsafeMode().exec("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -400000; BEGIN");
  const [main, audit] = [writer(database, "aegis"), writer(database, "aegis-audit")];
  const find = (table, where) =>
    JSON.parse(database.prepare(`SELECT item_json FROM "${table}" WHERE ${where}`).pluck().get());
  const tenant = find("aegis", "pk = 'S:TENANT#default'");
  const model = find("aegis-audit", "json_extract(item_json, '$.event_type.S') = 'auth.login'");

  // Queries look no further back than the first tenant.
  const start = Date.parse(tenant.created_at.S) - HISTORY_MS;
  main({ ...tenant, created_at: { S: timestamp(start - DAY_MS) } });
  for (let number = 0; number < users; number++) itemsOfUser(number).forEach(main);
  const [userIds, entries] = [Array.from({ length: users }, (_, number) => userIdOf(number)), users * ENTRIES_A_USER];
  for (let number = 0; number < entries; number++) {
    audit(entry(model, number, userIds[number % users], start + (number / entries) * HISTORY_MS));
  }
  database.exec("COMMIT; PRAGMA journal_mode = WAL").close();
}

/** The folder is kept under target/bench, and used again by later runs. */
export async function seededFolder(users) {
  const data = join(CACHE, `users-${users}`);
  const marker = join(data, "seeded");
  if (existsSync(marker)) return data;
  console.error(`seeding ${data}`);
  rmSync(data, { recursive: true, force: true });
  const deployment = await Deployment.start({ data, settings: { AUDIT_SEAL_SECONDS: "1" } });
  const itemsOfUser = await userMaker(deployment);
  // The seeded entries lie before this checkpoint, or the worker would be sealing them during the measurement.
  const checkpoints = {
    TableName: "aegis-audit",
    KeyConditionExpression: "pk = :pk",
    ExpressionAttributeValues: { ":pk": { S: "CHECKPOINT#all" } },
  };
  await eventually("a checkpoint", async () => (await dynamodb(deployment.database, "Query", checkpoints)).Count > 0);
  await deployment.stop();
  fill(join(data, "dynamodb.sqlite"), users, itemsOfUser);
  writeFileSync(marker, "");
  return data;
}
