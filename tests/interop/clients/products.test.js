// The products of docs/clients.md that are not run here. Each registration is read from that page, and tried with a
// request of the shape that the product is known to send.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, before, test } from "node:test";
import { decodeJwt } from "jose";
import { startAegis } from "../../support/aegis.js";
import { register } from "../oauth/relying-party.js";
import { newPerson } from "../oauth/user-agent.js";

const PAGE = readFileSync(new URL("../../../docs/clients.md", import.meta.url), "utf8");
const REGISTRATIONS = [...PAGE.matchAll(/```json\n(.*?)```/gs)].map(([, json]) => JSON.parse(json));

const NO_PKCE = { code_challenge: undefined, code_challenge_method: undefined };
const SCOPE = "openid profile email groups";
const REQUESTS = {
  "Load balancer": { ...NO_PKCE, nonce: undefined, scope: "openid email" },
  Cognito: { ...NO_PKCE, nonce: undefined, scope: "openid profile email" },
  Grafana: { nonce: undefined, scope: SCOPE },
  "Argo CD": { ...NO_PKCE, nonce: undefined, scope: SCOPE },
  "Argo CD CLI": { nonce: undefined, scope: `${SCOPE} offline_access`, access_type: "offline" },
  "oauth2-proxy": { nonce: undefined, scope: SCOPE, approval_prompt: "force" },
  Kubernetes: { scope: "openid groups", access_type: "offline", redirect_uri: "http://localhost:18000" },
};

let aegis, person;

before(async () => {
  aegis = await startAegis();
  person = await newPerson(aegis, { groups: ["ops"] });
});
after(() => aegis?.stop());

for (const [name, parameters] of Object.entries(REQUESTS)) {
  test(`the registration for ${name} takes a request like that product's`, async () => {
    const client = await register(aegis, REGISTRATIONS.find((fields) => fields.name === name) ?? assert.fail("not on the page"));
    const { url, checks } = await client.authorize(person.agent, parameters);
    const body = new URLSearchParams({
      grant_type: "authorization_code",
      code: url.searchParams.get("code"),
      redirect_uri: parameters.redirect_uri ?? client.registration.redirect_uris[0],
      client_id: client.id,
    });
    if (client.registration.client_secret) body.set("client_secret", client.registration.client_secret);
    if (!("code_challenge" in parameters)) body.set("code_verifier", checks.pkceCodeVerifier);
    const tokens = await (await fetch(`${aegis.url}/oauth/token`, { method: "POST", body })).json();
    assert.equal(tokens.error_description, undefined);

    const expected = [
      person.id,
      parameters.scope.includes("email") ? person.email : undefined,
      parameters.scope.includes("groups") ? ["user", "ops"] : undefined,
    ];
    const userinfo = await fetch(`${aegis.url}/oauth/userinfo`, { headers: { authorization: `Bearer ${tokens.access_token}` } });
    for (const { sub, email, groups } of [decodeJwt(tokens.id_token), await userinfo.json()]) {
      assert.deepEqual([sub, email, groups], expected);
    }
  });
}
