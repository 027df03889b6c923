// The slowest response that a stranger, with no key, can have the sso function hand to xmlsec.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { Deployment, scratchFolder } from "../rig/deployment.js";
import { formEvent } from "../rig/events.js";
import { SHAPES } from "../rig/hostile-saml.js";
import { figure, table, TIMES_AS_LONG, verdict } from "../rig/report.js";
import { median, repeat } from "../rig/samples.js";

const MUST_MS = 200;
const MAX_BYTES = 512 * 1024;
const MAX_BODY_BYTES = 1024 * 1024;
/** No shape's repeated part is shorter than four bytes. */
const TOO_MANY = MAX_BYTES / 4;
const CERTIFICATES = [1, 10];

const form = (xml) => `SAMLResponse=${Buffer.from(xml).toString("base64").replaceAll("+", "%2B")}`;
const fits = (xml) => xml.length <= MAX_BYTES && form(xml).length <= MAX_BODY_BYTES;

/** @param {number} count */
function certificates(count) {
  const request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", join(scratchFolder(), "key.pem")];
  const make = (_, index) =>
    execFileSync("openssl", [...request, "-subj", `/CN=idp${index}`], { encoding: "utf8", stdio: "pipe" });
  return Array.from({ length: count }, make);
}

/**
 * The largest count that passes, by bisection on a logarithmic scale.
 * @param {(count: number) => Promise<boolean>} passes
 * @param {number} tolerance as a share of the count
 */
async function largest(passes, tolerance) {
  let [low, high] = [0, TOO_MANY];
  while (high - low > Math.max(1, low * tolerance)) {
    const middle = Math.max(low + 1, Math.floor(Math.sqrt(Math.max(1, low) * high)));
    if (await passes(middle)) low = middle;
    else high = middle;
  }
  return low;
}

export async function measure({ quick }) {
  const [tolerance, samples] = quick ? [1, 1] : [0.01, 5];
  const deployment = await Deployment.start();
  const { token } = await deployment.signInAdmin();
  const api = (method, path, body) => deployment.call(method, `/api/v1${path}`, { token, body });
  const [sso, pems] = [await deployment.instance("sso"), certificates(Math.max(...CERTIFICATES))];

  /** Whether every certificate was tried on it, and how long its refusal took. The page gives no cause. */
  async function post(xml) {
    const { answer, ms } = await sso.invoke(formEvent("/sso/callback", form(xml)));
    assert.equal(answer.statusCode, 401, answer.body);
    const [entry] = (await api("GET", "/audit-logs?event_type=auth.login_failed&limit=1")).items;
    assert.ok(answer.body.includes(entry.request_id), "the newest entry is another request's");
    assert.match(entry.details.failure_reason, /does not verify|too intricate/);
    return { reached: entry.details.failure_reason.includes("does not verify"), ms };
  }

  /** @param {(count: number) => string} shape */
  async function worstOf(shape) {
    const passes = async (xml) => fits(xml) && (await post(xml)).reached;
    const xml = shape(await largest((count) => passes(shape(count)), tolerance));
    const posts = await repeat(samples, () => post(xml));
    const times = posts.map(({ ms }) => ms);
    return { bytes: xml.length, reached: posts[0].reached, ms: median(times), slowest: Math.max(...times) };
  }

  const results = Object.fromEntries(Object.keys(SHAPES).map((name) => [name, []]));
  for (const count of CERTIFICATES) {
    await api("PUT", "/sso/config", {
      enabled: true,
      idp_entity_id: "https://idp.example.com",
      idp_sso_url: "https://idp.example.com/sso",
      idp_certificate: pems.slice(0, count).join(""),
    });
    for (const [name, shape] of Object.entries(SHAPES)) results[name].push({ name, count, ...(await worstOf(shape)) });
  }
  await sso.stop();
  await deployment.stop();

  const all = Object.values(results).flat();
  assert.ok(all.every(({ reached, count }) => reached || count > 1), "a shape never reaches xmlsec");
  // A shape can use up the budget before the last certificate at any size. Then its smallest is timed.
  const cells = ({ bytes, reached, ms }) => [reached ? `${figure(bytes / 1024)} KiB` : "none", `${figure(ms)} ms`];
  const shapes = table(
    ["shape", ...CERTIFICATES.flatMap((count) => [`size, ${count} certificate${count === 1 ? "" : "s"}`, "median"])],
    Object.entries(results).map(([name, each]) => [name, ...each.flatMap(cells)]),
  );
  const [{ name, count, ms, slowest }] = all.toSorted((one, other) => other.ms - one.ms);
  const worst = table(
    ["the slowest shape", "certificates", "median", "its slowest sample", "must, in ms"],
    [[name, count, `${figure(ms)} ms`, `${figure(slowest)} ms`, verdict(ms, TIMES_AS_LONG, MUST_MS)]],
  );
  return { saml: `${worst}\n\n${shapes}` };
}
