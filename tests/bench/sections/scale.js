// The same calls against a large deployment and against one a tenth of its size.

import assert from "node:assert/strict";
import { randomInt } from "node:crypto";
import { PASSWORD } from "../../support/aegis.js";
import { Deployment } from "../rig/deployment.js";
import { EVENTS } from "../rig/entries.js";
import { authorize, route } from "../rig/events.js";
import { emailOf, userIdOf } from "../rig/population.js";
import { comparison, TIMES_AS_LONG } from "../rig/report.js";
import { alternate, repeat } from "../rig/samples.js";
import { ENTRIES_A_USER, seededFolder } from "../rig/seed.js";

const PAGE = 50;

async function open(users, sessionCount) {
  const deployment = await Deployment.start({ data: await seededFolder(users) });
  const site = { users, deployment, admin: await deployment.signInAdmin(), functions: {} };
  site.sessions = await deployment.signInAll(Array.from({ length: sessionCount }, () => emailOf(randomInt(users))));
  for (const name of ["authorizer", "login", "admin", "audit"]) site.functions[name] = await deployment.instance(name);
  return site;
}

/** A list must be as long on both sites, or they would not be doing the same work. */
async function list(site, name, path, length) {
  const call = await route(site.functions[name], "GET", `${path}&limit=${length}`, { token: site.admin.token });
  assert.equal(call.body.items.length, length, path);
  return call;
}

function search(site) {
  // Ten addresses share all but their last digit.
  const prefix = emailOf(randomInt(site.users)).split("@")[0].slice(0, -1);
  return list(site, "admin", `/users?q=${prefix}`, 10);
}

function signIn({ functions, users }) {
  return route(functions.login, "POST", "/auth/login", {
    body: { email: emailOf(randomInt(users)), password: PASSWORD },
  });
}

/** A time in the seeded history with at least a third of it before. */
const someTime = (site) => new Date(site.seededAt - randomInt(20 * 86_400_000)).toISOString();

/** Each with the number of calls in a turn. Sign-ins come last, because the worker follows them up. */
const OPERATIONS = [
  ["authorize", 100, (site) => authorize(site.functions.authorizer, site.sessions[randomInt(site.sessions.length)])],
  ["user search", 20, search],
  [
    "audit query, a user",
    20,
    (site) => list(site, "audit", `/audit-logs?user_id=${userIdOf(randomInt(site.users))}`, ENTRIES_A_USER),
  ],
  [
    "audit query, an event",
    5,
    (site) => list(site, "audit", `/audit-logs?event_type=${EVENTS[1]}&to=${someTime(site)}`, PAGE),
  ],
  ["audit query, a time", 5, (site) => list(site, "audit", `/audit-logs?to=${someTime(site)}`, PAGE)],
  ["sign-in", 4, signIn],
];

export async function measure({ quick }) {
  const [users, sessionCount, rounds] = quick ? [2000, 2, 1] : [100_000, 50, 30];
  await seededFolder(users / 10);
  const sites = [await open(users, sessionCount), await open(users / 10, sessionCount)];
  for (const site of sites) {
    const { body } = await list(site, "audit", `/audit-logs?event_type=${EVENTS[1]}`, 1);
    site.seededAt = Date.parse(body.items[0].timestamp);
  }
  const label = ({ users }) =>
    `${users.toLocaleString("en-US")} users, ${(users * ENTRIES_A_USER).toLocaleString("en-US")} entries`;
  const measures = [];
  for (const [measure, calls, call] of OPERATIONS) {
    const turn = (site) => repeat(quick ? 2 : calls, async () => (await call(site)).ms);
    await alternate(quick ? 1 : 3, sites, turn);
    const times = await alternate(rounds, sites, turn);
    const [ours, tenth] = sites.map((site, index) => ({ name: label(site), samples: times[index] }));
    measures.push({ measure, unit: "ms", kind: TIMES_AS_LONG, ours, beside: [{ ...tenth, must: 1.2, aim: 1.05 }] });
  }
  for (const { functions, deployment } of sites) {
    for (const part of [...Object.values(functions), deployment]) await part.stop();
  }
  return { scale: comparison(measures) };
}
