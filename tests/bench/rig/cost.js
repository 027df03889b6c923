// A month's bill, from the counted units. Everything else that goes into it is stated here.

import { figure, table, TIMES_LESS, verdict } from "./report.js";

const USERS = [1000, 100_000, 10_000_000];
const GB = 2 ** 30;
/** Dollars, in us-east-1, on demand, with no free tier and no volume discount. */
const PRICES = {
  read: [0.125, "a million read units of the main table"],
  write: [0.625, "a million write units of the main table"],
  storage: [0.45, "a GB-month in the main table (0.25, and 0.20 for point-in-time recovery)"],
  auditRead: [0.155, "a million read units of the audit table (Standard-IA)"],
  auditWrite: [0.78, "a million write units of the audit table"],
  auditStorage: [0.3, "a GB-month in the audit table (0.10, and 0.20 for point-in-time recovery)"],
  invocation: [0.2, "a million Lambda invocations"],
  compute: [16.6667, "a million Lambda GB-seconds (x86)"],
  gateway: [1, "a million HTTP API requests"],
  logs: [0.5, "a GB of logs"],
  archive: [0.023, "a GB-month in S3"],
  secret: [0.4, "a secret"],
  alarm: [0.1, "an alarm"],
  metric: [0.3, "a custom metric"],
  cognito: [0.015, "a monthly user of Cognito Essentials, after 10,000"],
};
const price = (name) => PRICES[name][0];

/** For each monthly user. Memory is the template's; billed time is an assumption about AWS, not a measurement. */
const WORKLOAD = [
  { name: "sign in", times: 8, mb: 1769, ms: 100 },
  { name: "failed sign-in", times: 1, mb: 1769, ms: 100 },
  { name: "refresh", times: 30, mb: 1769, ms: 30 },
  { name: "read one's profile", times: 20, mb: 1769, ms: 15 },
  { name: "sign out", times: 8, mb: 1769, ms: 30 },
  { name: "create a user", times: 0.05, mb: 1769, ms: 100 },
];
const AUTHORIZER = { name: "authorize a JWT", times: 1000, mb: 256, ms: 15 };
const WORKER = { mb: 1769, ms: 40 };
const RETAINED_MONTHS = 400 / 30;
const LOG_BYTES = 400;
/** An entry is billed in the table and three indexes, and archived once. */
const AUDIT_COPIES = 4;
/** The tenant, the address blocks and the public keys, when an instance finds them stale. */
const FACT_READS = 3;

const lambda = ({ mb, ms }) =>
  (price("invocation") + (price("compute") * mb * ms) / 1024 / 1000) / 1e6 + (price("logs") * LOG_BYTES) / GB;
const units = ({ reads = 0, writes = 0, auditWrites = 0 }) =>
  (reads * price("read") + (writes - auditWrites) * price("write") + auditWrites * price("auditWrite")) / 1e6;
const auditReads = (count) => (count * price("auditRead")) / 1e6;
const LEASE = units({ writes: 1 });

/** The parts of one user's month, without the authorizer. */
function monthOfUser(counts) {
  const parts = { "DynamoDB requests": 0, Lambda: 0, "API Gateway": 0, storage: 0 };
  for (const { name, times, ...billed } of WORKLOAD) {
    const { request, worker } = counts[name];
    const auditBytes = request.auditBytes + worker.auditBytes;
    const sealing = auditReads(auditBytes / AUDIT_COPIES / 4096);
    parts["DynamoDB requests"] +=
      times * (units(request) + units(worker) + LEASE + units({ reads: FACT_READS }) + sealing);
    parts.Lambda += times * (lambda(billed) + (request.entries > 0 ? lambda(WORKER) : 0));
    parts["API Gateway"] += (times * price("gateway")) / 1e6;
    parts.storage +=
      ((times * auditBytes * RETAINED_MONTHS) / GB) * (price("auditStorage") + price("archive") / AUDIT_COPIES);
  }
  const resident = counts["create a user"].request.mainBytes + WORKLOAD[0].times * counts["sign in"].request.mainBytes;
  parts.storage += (resident / GB) * price("storage");
  return parts;
}

/** The worker reads its agenda and the last checkpoint, and the four lists of lanes at half a unit each. */
const TICK = lambda(WORKER) + auditReads(4) + units({ reads: 4 * 0.5 });
/** Three secrets, nine alarms, the two ages that a tick reports, and a tick each minute. */
const FIXED = 3 * price("secret") + 9 * price("alarm") + 2 * price("metric") + 30 * 24 * 60 * TICK;

const dollars = (amount) =>
  amount.toLocaleString("en-US", { style: "currency", currency: "USD", maximumFractionDigits: amount < 100 ? 2 : 0 });

function bill(counts) {
  const parts = monthOfUser(counts);
  const total = (users) => FIXED + users * Object.values(parts).reduce((sum, part) => sum + part);
  const calls = (users, more) =>
    users * AUTHORIZER.times * (lambda(AUTHORIZER) + units(counts[AUTHORIZER.name].request) + more);
  const cognito = (users) => Math.max(0, users - 10_000) * price("cognito");
  const row = (label, amount) => [label, ...USERS.map((users) => dollars(amount(users)))];
  const ratio = (label, amount, aimed) => {
    const cell = (users) => {
      const times = cognito(users) / amount(users);
      const judged = aimed && users === 100_000 ? ` (aim ${verdict(times, TIMES_LESS, 20)})` : "";
      return times === 0 ? "Cognito is free" : `${figure(times)}×${judged}`;
    };
    return [label, ...USERS.map(cell)];
  };
  return table(
    ["a month", ...USERS.map((users) => `${figure(users)} users`)],
    [
      ...Object.entries(parts).map(([label, each]) => row(label, (users) => users * each)),
      row("secrets, alarms, metrics, schedule", () => FIXED),
      row("**Aegis, without authorizer calls**", total),
      row("Cognito Essentials", cognito),
      ratio("Cognito ÷ Aegis", total, true),
      row("authorizer calls, if none writes a lease", (users) => calls(users, 0)),
      row("authorizer calls, if each writes a lease", (users) => calls(users, LEASE)),
      ratio("Cognito ÷ Aegis with the dearer authorizer calls", (users) => total(users) + calls(users, LEASE)),
    ],
  );
}

export function costRegions(counts) {
  const operations = [
    ...WORKLOAD,
    AUTHORIZER,
    { name: "the worker", times: "once for each audited request", ...WORKER },
  ];
  const workload = operations.map(({ name, times, mb, ms }) => [name, times, `${mb} MB`, `${ms} ms`]);
  return {
    cost: bill(counts),
    workload: table(["operation", "times a user a month", "memory", "assumed billed time"], workload),
    prices: table(["dollars", "for"], Object.values(PRICES)),
  };
}
