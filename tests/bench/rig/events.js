// API Gateway's events (HTTP API, payload 2.0), and timed calls whose answers are checked.

import assert from "node:assert/strict";

function httpEvent(method, target, { token, body }) {
  const [path, query = ""] = target.split("?");
  const [routeKey, userAgent] = [`${method} ${path}`, "Mozilla/5.0 (X11; Linux x86_64) Benchmark/1.0"];
  return {
    version: "2.0",
    routeKey,
    rawPath: path,
    rawQueryString: query,
    headers: {
      accept: "application/json",
      "accept-encoding": "gzip, deflate, br",
      "content-type": "application/json",
      host: "api.example.com",
      "user-agent": userAgent,
      "x-forwarded-for": "192.0.2.1",
      "x-forwarded-port": "443",
      "x-forwarded-proto": "https",
      ...(token && { authorization: `Bearer ${token}` }),
    },
    requestContext: {
      accountId: "000000000000",
      apiId: "bench",
      domainName: "api.example.com",
      http: { method, path, protocol: "HTTP/1.1", sourceIp: "192.0.2.1", userAgent },
      requestId: "bench",
      routeKey,
      stage: "$default",
      timeEpoch: Date.now(),
    },
    body: body && JSON.stringify(body),
    isBase64Encoded: false,
  };
}

/** A posted form. `path` is under /api/v1, and `body` is encoded already. */
export function formEvent(path, body) {
  const event = httpEvent("POST", `/api/v1${path}`, {});
  return { ...event, headers: { ...event.headers, "content-type": "application/x-www-form-urlencoded" }, body };
}

export function authorizerEvent(token) {
  const routeArn = "arn:aws:execute-api:us-east-1:000000000000:bench/$default/GET/reports";
  return { ...httpEvent("GET", "/reports", { token }), type: "REQUEST", routeArn };
}

/** Invokes an authorizer, which must let this session's user in. */
export async function authorize(instance, session) {
  const call = await instance.invoke(authorizerEvent(session.token));
  const { isAuthorized, context } = call.answer;
  if (!isAuthorized || context.user_id !== session.userId) assert.fail(`not let in: ${JSON.stringify(call.answer)}`);
  return call;
}

/** Invokes an HTTP function, which must answer 200. `path` is under /api/v1. */
export async function route(instance, method, path, options) {
  const { answer, ms } = await instance.invoke(httpEvent(method, `/api/v1${path}`, options));
  assert.equal(answer.statusCode, 200, answer.body);
  return { body: JSON.parse(answer.body), ms };
}
