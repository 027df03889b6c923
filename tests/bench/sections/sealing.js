// How fast one tick of the worker seals a backlog, and how much it reads for that.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { Deployment, dynamodb } from "../rig/deployment.js";
import { entry } from "../rig/entries.js";
import { userIdOf } from "../rig/population.js";
import { figure, table, TIMES_MORE, verdict } from "../rig/report.js";
import { median, pluck, repeat } from "../rig/samples.js";

/** The most that the audit table takes, by docs/limits.md. */
const MUST_RATE = 8000;
/** An audit table with no stream, so that the worker of `aegis dev` neither seals it nor competes for the CPU. */
const TABLE = "sealing";
const SETTINGS = { AEGIS_AUDIT_TABLE: TABLE, AUDIT_SEAL_SECONDS: "1" };
/** A period of one second has closed, and settled, after this long. */
const CLOSED_MS = 2100;
const BATCH_ITEMS = 25;
const TICK = { source: "aws.events", "detail-type": "Scheduled Event", detail: {} };

/**
 * A proxy that counts the entries which queries return.
 * @param {string} engine
 */
async function startCounter(engine) {
  const counter = { read: 0, stop: () => server.close().closeAllConnections() };
  const server = createServer(async (request, response) => {
    const headers = { "x-amz-target": request.headers["x-amz-target"] };
    const answer = await fetch(engine, { method: "POST", headers, body: await text(request) });
    const body = await answer.text();
    counter.read += (JSON.parse(body).Items ?? []).filter((item) => item.pk.S.startsWith("AUDIT#")).length;
    response.writeHead(answer.status, { "content-type": "application/x-amz-json-1.0" }).end(body);
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return Object.assign(counter, { url: `http://127.0.0.1:${server.address().port}` });
}

/** The audit table of the measured worker. */
class Log {
  #written = 0;

  /** @param {Deployment} deployment */
  static async create(deployment) {
    const call = (operation, input) => dynamodb(deployment.database, operation, input);
    await deployment.signInAdmin();
    const { Items } = await call("Scan", { TableName: deployment.env.AEGIS_AUDIT_TABLE });
    const keys = Object.entries({ pk: "HASH", sk: "RANGE" });
    await call("CreateTable", {
      TableName: TABLE,
      BillingMode: "PAY_PER_REQUEST",
      AttributeDefinitions: keys.map(([AttributeName]) => ({ AttributeName, AttributeType: "S" })),
      KeySchema: keys.map(([AttributeName, KeyType]) => ({ AttributeName, KeyType })),
    });
    const model = Items.find((item) => item.event_type?.S === "auth.login");
    // The copies are indexed under this tenant, and the worker seals only an item that agrees with its index keys.
    return Object.assign(new Log(), { call, model: { ...model, tenant_id: { S: "default" } } });
  }

  /**
   * Adds entries that came at the table's top rate, and waits until their period has closed.
   * @param {number} count
   */
  async add(count) {
    const start = Date.now();
    const writes = Array.from({ length: count }, (_, index) => {
      const Item = entry(this.model, this.#written++, userIdOf(index % 1000), start + (index * 1000) / MUST_RATE);
      return { PutRequest: { Item } };
    });
    while (writes.length > 0) {
      await this.call("BatchWriteItem", { RequestItems: { [TABLE]: writes.splice(0, BATCH_ITEMS) } });
    }
    await sleep(Math.max(0, start + (count * 1000) / MUST_RATE + CLOSED_MS - Date.now()));
  }

  async assertSealed() {
    const { Items } = await this.call("Query", {
      TableName: TABLE,
      KeyConditionExpression: "pk = :pk",
      ExpressionAttributeValues: { ":pk": { S: "CHECKPOINT#all" } },
    });
    const sealed = Items.reduce((sum, checkpoint) => sum + Number(checkpoint.count.N), 0);
    assert.equal(sealed, this.#written, "the checkpoints do not cover the entries");
  }
}

export async function measure({ quick }) {
  const [rounds, entries] = quick ? [1, 500] : [3, 25_000];
  const deployment = await Deployment.start();
  const [log, counter] = [await Log.create(deployment), await startCounter(deployment.database)];
  async function sealBacklog(worker) {
    await log.add(entries);
    const before = worker.program.cpuMs();
    const { ms } = await worker.invoke(TICK);
    const cpuMs = worker.program.cpuMs() - before;
    await log.assertSealed();
    return { byCpu: (entries * 1000) / cpuMs, byWall: (entries * 1000) / ms };
  }

  const timed = await deployment.instance("worker", SETTINGS);
  const rates = await repeat(rounds, () => sealBacklog(timed));
  const memory = timed.program.memoryMb("VmHWM");
  await timed.stop();
  // Counting has a backlog of its own, because the proxy would be in the wall time.
  const counted = await deployment.instance("worker", { ...SETTINGS, AWS_ENDPOINT_URL_DYNAMODB: counter.url });
  await sealBacklog(counted);
  await counted.stop();
  counter.stop();
  await deployment.stop();

  const rate = (label, samples) => [
    label,
    `${figure(median(samples))} /s`,
    `${figure(Math.min(...samples))} /s`,
    samples.length,
    verdict(median(samples), TIMES_MORE, MUST_RATE),
  ];
  const rows = [
    rate("entries sealed, by the worker's CPU time", pluck(rates, "byCpu")),
    rate("entries sealed, by wall time", pluck(rates, "byWall")),
    ["items read for each one kept", (counter.read / entries).toFixed(3), "", 1, ""],
    ["the worker's peak memory", `${figure(memory)} MB`, "", 1, ""],
  ];
  return { sealing: table([`a backlog of ${figure(entries)} entries`, "median", "lowest", "samples", "must"], rows) };
}
