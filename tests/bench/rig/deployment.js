// An `aegis dev` that supplies the database and the sessions for a measurement.

import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { request } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { ADMIN, BINARY, PASSWORD } from "../../support/aegis.js";
import { Instance } from "./lambda.js";
import { packaged, Program } from "./programs.js";

/** The limiter does all its work, but refuses nobody. */
const UNREACHED = "1000000000";
const SETTINGS = {
  AEGIS_ADMIN_EMAIL: ADMIN.email,
  AEGIS_ADMIN_PASSWORD: ADMIN.password,
  LOGIN_RATE_LIMIT_PER_MINUTE: UNREACHED,
  RATE_LIMIT_PER_MINUTE: UNREACHED,
  AUTHENTICATED_RATE_LIMIT_PER_MINUTE: UNREACHED,
  AUDIT_SEAL_SECONDS: "86400",
};

const SCRATCH = mkdtempSync(join(tmpdir(), "aegis-bench-"));
process.on("exit", () => rmSync(SCRATCH, { recursive: true, force: true, maxRetries: 3 }));

export const scratchFolder = () => mkdtempSync(join(SCRATCH, "part-"));

/** One call in DynamoDB's JSON protocol, which the local engine takes unsigned. */
export async function dynamodb(endpoint, operation, input) {
  const headers = { "x-amz-target": `DynamoDB_20120810.${operation}` };
  const response = await fetch(endpoint, { method: "POST", headers, body: JSON.stringify(input) });
  if (!response.ok) throw new Error(`${operation} failed: ${await response.text()}`);
  return response.json();
}

export class Deployment {
  /** `prefix` is a command to run it under, and `database` the address of an engine other than its own. */
  static async start({ data = scratchFolder(), settings, database, prefix = [] } = {}) {
    const command = [
      ...prefix,
      BINARY,
      "dev",
      "--port",
      "0",
      "--data",
      data,
      ...(database ? ["--dynamodb", database] : []),
    ];
    const program = new Program(command, { ...SETTINGS, ...settings });
    const [, port] = await program.printed(/^Aegis is running at .*:(\d+)$/);
    const lines = execFileSync(BINARY, ["env", "--data", data], { encoding: "utf8" }).trim().split("\n");
    const env = Object.fromEntries(lines.map((line) => line.split(/=(.*)/, 2)));
    const url = `http://127.0.0.1:${port}`;
    return Object.assign(new Deployment(), { program, env, url, database: env.AWS_ENDPOINT_URL_DYNAMODB });
  }

  /** Gives the JSON body, and throws unless the status is `expect` or a success. */
  async call(method, path, { token, body, expect } = {}) {
    const headers = { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }) };
    const sent = request(this.url + path, { method, headers, agent: false });
    const [response] = await once(sent.end(body && JSON.stringify(body)), "response");
    const answer = await text(response);
    if (expect ? response.statusCode !== expect : response.statusCode >= 300) {
      throw new Error(`${method} ${path} answered ${response.statusCode}: ${answer}`);
    }
    return answer && JSON.parse(answer);
  }

  async signIn(email, password = PASSWORD) {
    const tokens = await this.call("POST", "/api/v1/auth/login", { body: { email, password } });
    const claims = JSON.parse(Buffer.from(tokens.access_token.split(".")[1], "base64url"));
    return { email, token: tokens.access_token, refreshToken: tokens.refresh_token, userId: claims.sub, claims };
  }

  async signInAll(emails) {
    const sessions = [];
    for (const email of emails) sessions.push(await this.signIn(email));
    return sessions;
  }

  signInAdmin() {
    return this.signIn(ADMIN.email, ADMIN.password);
  }

  /** The value of a `Cookie` header with the opaque cookie that the sign-in form gives. */
  async sessionCookie(email) {
    const cookie = (response, name) =>
      response.headers
        .getSetCookie()
        .find((line) => line.startsWith(`${name}=`))
        .split(";")[0];
    const csrf = cookie(await fetch(`${this.url}/login`), "csrftoken");
    const body = new URLSearchParams({ username: email, password: PASSWORD, csrfmiddlewaretoken: csrf.split("=")[1] });
    const posted = await fetch(`${this.url}/login`, {
      method: "POST",
      headers: { cookie: csrf },
      body,
      redirect: "manual",
    });
    return cookie(posted, "sessionid");
  }

  /** A packaged function, running against this deployment. `settings` are for it alone. */
  instance(name, settings) {
    return Instance.start([packaged(name)], { ...this.env, ...settings });
  }

  stop() {
    return this.program.stop();
  }
}
