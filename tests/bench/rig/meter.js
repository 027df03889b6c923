// A proxy in front of the database that counts round trips and request units. It holds the streams back during a
// request, so that what the worker does afterwards is counted apart.

import { EventEmitter, once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { readUnits, storedBytes, writeUnits } from "./capacity.js";
import { dynamodb } from "./deployment.js";

/** An instance reads these by the clock and not by the request. */
const FACT = /^(TENANT|IPBLOCKS|PUBLICKEYS|SETTINGS)#/;
const SCHEDULE = /^(DUE|LANES|CHECKPOINT)#/;
/** Two on the main table's stream, and one on the audit table's. */
const READERS = 3;

// The engine belongs to another `aegis dev`, whose worker would act on tables with the usual names.
const toEngine = (json) => json.replace(/"aegis(-audit)?"/g, '"meter$1"');
const fromEngine = (json) => json.replace(/"meter(-audit)?"/g, '"aegis$1"');

/** `auditWrites` is the audit table's share of `writes`. */
const FIELDS = ["trips", "reads", "writes", "auditWrites", "leases", "entries", "auditBytes", "mainBytes"];
const blank = () => Object.fromEntries(FIELDS.map((field) => [field, 0]));

/** The units of each read, but for shared facts and the schedule's own queries. */
function readsOf(operation, input, output) {
  const own = (key) => !FACT.test(key.pk.S);
  if (operation === "GetItem") return [input.Key].filter(own).map(() => readUnits([output.Item], input.ConsistentRead));
  if (operation === "Query") {
    return SCHEDULE.test(input.ExpressionAttributeValues[":pk"].S)
      ? []
      : [readUnits(output.Items, input.ConsistentRead)];
  }
  return Object.entries(operation === "BatchGetItem" ? input.RequestItems : {}).flatMap(
    ([table, { Keys, ConsistentRead }]) => {
      const found = (key) => output.Responses[table]?.find((item) => item.pk.S === key.pk.S && item.sk.S === key.sk.S);
      return Keys.filter(own).map((key) => readUnits([found(key)], ConsistentRead));
    },
  );
}

function writesOf(operation, input) {
  if (operation === "TransactWriteItems") return input.TransactItems.flatMap(Object.values);
  if (/^(Scan|BatchWriteItem|TransactGetItems)$/.test(operation)) throw new Error(`${operation} is not metered`);
  return /^(Put|Update|Delete)Item$/.test(operation) ? [input] : [];
}

export class Meter {
  #engine;
  #server = createServer(async (request, response) => {
    const { status, body } = await this.#relay(request.headers["x-amz-target"].split(".")[1], await text(request));
    response.writeHead(status, { "content-type": "application/x-amz-json-1.0" }).end(body);
  });
  #indexes = new Map();
  #tally = blank();
  #signals = new EventEmitter();
  #holding = false;
  /** Counts every sign of work, so that a poll can tell whether any happened while it ran. */
  #activity = 0;
  #readers = 0;
  #idleReaders = new Set();

  static async start(engine) {
    const meter = new Meter();
    meter.#engine = engine;
    await once(meter.#server.listen(0, "127.0.0.1").unref(), "listening");
    meter.url = `http://127.0.0.1:${meter.#server.address().port}`;
    return meter;
  }

  async #stored({ TableName, Item, Key = { pk: Item.pk, sk: Item.sk } }) {
    return (await dynamodb(this.#engine, "GetItem", { TableName: TableName.replace("aegis", "meter"), Key })).Item;
  }

  async #relay(operation, json) {
    const input = JSON.parse(json);
    // Two readers of one stream can hold the same iterator, so each is handed out with its reader's number in front.
    const [reader, ShardIterator] = input.ShardIterator?.split(/ (.*)/s) ?? [];
    if (reader) json = JSON.stringify({ ...input, ShardIterator });
    const writes = writesOf(operation, input);
    const before = await Promise.all(writes.map((write) => this.#stored(write)));
    const activity = this.#activity;
    const headers = { "x-amz-target": `DynamoDB_20120810.${operation}` };
    const response = await fetch(this.#engine, { method: "POST", headers, body: toEngine(json) });
    const output = JSON.parse(fromEngine(await response.text()));
    if (operation === "CreateTable") this.#indexes.set(input.TableName, input.GlobalSecondaryIndexes);
    output.ShardIterator &&= `${++this.#readers} ${output.ShardIterator}`;
    output.NextShardIterator &&= `${reader} ${output.NextShardIterator}`;
    if (operation === "GetRecords") await this.#polled(reader, output, activity);
    const after = await Promise.all(writes.map((write) => this.#stored(write)));
    const changes = writes.map((write, index) => ({ ...write, before: before[index], after: after[index] }));
    this.#count(operation, input, readsOf(operation, input, output), changes);
    return { status: response.status, body: JSON.stringify(output) };
  }

  #busy() {
    this.#activity++;
    this.#idleReaders.clear();
  }

  #count(operation, input, reads, changes) {
    if (reads.length + changes.length === 0) return;
    this.#busy();
    const tally = this.#tally;
    if (input.UpdateExpression?.includes("leased")) return void tally.leases++;
    tally.trips++;
    for (const units of reads) tally.reads += units;
    for (const { TableName, before, after } of changes) {
      const indexes = this.#indexes.get(TableName);
      const units = writeUnits({ before, after, indexes, transactional: operation === "TransactWriteItems" });
      tally.writes += units;
      const growth = storedBytes(after, indexes) - storedBytes(before, indexes);
      if (TableName === "aegis") {
        tally.mainBytes += growth;
      } else {
        tally.entries++;
        tally.auditWrites += units;
        tally.auditBytes += growth;
      }
    }
  }

  /** A reader polls again only when the worker has dealt with its last records. */
  async #polled(reader, output, activity) {
    if (output.Records.length > 0) {
      if (this.#holding) await once(this.#signals, "released");
      this.#busy();
    } else if (activity === this.#activity && this.#idleReaders.add(reader).size === READERS) {
      this.#signals.emit("quiet");
    }
  }

  async #drained() {
    this.#busy();
    await once(this.#signals, "quiet", { signal: AbortSignal.timeout(60_000) });
  }

  /** What `action` costs before its response, and what it costs the worker afterwards. */
  async count(action) {
    await this.#drained();
    const [request, worker] = [blank(), blank()];
    [this.#tally, this.#holding] = [request, true];
    await action();
    [this.#tally, this.#holding] = [worker, false];
    this.#signals.emit("released");
    await this.#drained();
    this.#tally = blank();
    return { request, worker };
  }

  stop() {
    this.#server.close().closeAllConnections();
  }
}
