// Web apps with a server, each on a library that is given only what it cannot do without.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { buffer } from "node:stream/consumers";
import { after, before, test } from "node:test";
import { Auth } from "@auth/core";
import express from "express";
import openidConnect from "express-openid-connect";
import session from "express-session";
import { Passport } from "passport";
import OpenIDConnectStrategy from "passport-openidconnect";
import { eventually, startAegis } from "../../support/aegis.js";
import { serveOtherSite } from "../../support/other-site.js";
import { newPerson, UserAgent } from "../oauth/user-agent.js";

let aegis;

before(async () => {
  aegis = await startAegis({ ALLOW_LOOPBACK_TARGETS: "true" });
});
after(() => aegis?.stop());

/** An Express app with no routes yet, its address, and its client. `fields` are made from the address. */
async function newApp(t, fields) {
  const app = express();
  const { url, stop } = await serveOtherSite(app);
  t.after(stop);
  return { app, url, client: await aegis.admin("POST", "/oauth/clients", { name: "Planner", ...fields(url) }) };
}

/** Follows an app's redirect to Aegis and back. `visitor` holds the app's cookies. Gives the page that it ends at. */
async function throughAegis(visitor, person, departure) {
  assert.ok(departure.left, `the app did not redirect: ${departure.html}`);
  const back = await person.agent.agree(departure.url);
  assert.ok(back.left, `stopped at ${back.url}: ${back.html}`);
  return visitor.open(back.url);
}

test("Auth.js signs in, and its session has the name, address and picture", async (t) => {
  const { app, url, client } = await newApp(t, (url) => ({ redirect_uris: [`${url}/auth/callback/aegis`] }));
  const accounts = [];
  const config = {
    providers: [{ id: "aegis", name: "Aegis", type: "oidc", issuer: aegis.url, clientId: client.client_id, clientSecret: client.client_secret }],
    events: { signIn: ({ account }) => void accounts.push(account) },
    // What its framework packages fill in.
    basePath: "/auth",
    secret: randomUUID(),
    trustHost: true,
  };
  app.use("/auth", async (request, response) => {
    const { method, headers } = request;
    const body = method === "POST" ? await buffer(request) : undefined;
    const answer = await Auth(new Request(url + request.originalUrl, { method, headers, body }), config);
    response.status(answer.status).setHeaders(answer.headers).end(await answer.text());
  });
  const picture = "https://pictures.example.com/zoe.png";
  const [person, visitor] = [await newPerson(aegis, { name: "Zoë Ito", picture }), new UserAgent({ url })];

  const { csrfToken } = JSON.parse((await visitor.open("/auth/csrf")).html);
  const departure = await visitor.open("/auth/signin/aegis", { csrfToken, callbackUrl: `${url}/auth/session` });
  const { html } = await throughAegis(visitor, person, departure);
  assert.deepEqual(JSON.parse(html).user, { name: "Zoë Ito", email: person.email, image: picture });
  assert.deepEqual(accounts.map(({ providerAccountId }) => providerAccountId), [person.id]);
});

test("passport-openidconnect is told to set require_pkce, and then signs in", async (t) => {
  const { app, url, client } = await newApp(t, (url) => ({ redirect_uris: [`${url}/callback`] }));
  const options = {
    issuer: aegis.url,
    authorizationURL: `${aegis.url}/oauth/authorize`,
    tokenURL: `${aegis.url}/oauth/token`,
    clientID: client.client_id,
    clientSecret: client.client_secret,
    callbackURL: `${url}/callback`,
    scope: ["profile", "email"],
  };
  const passport = new Passport().use(new OpenIDConnectStrategy(options, (_, profile, done) => done(null, profile)));
  app.use(session({ secret: randomUUID(), resave: false, saveUninitialized: false }));
  app.get(["/login", "/callback"], (request, response, next) => {
    passport.authenticate("openidconnect", (error, profile) => response.json({ error: error?.message, profile }))(request, response, next);
  });
  const [person, visitor] = [await newPerson(aegis, { given_name: "Zoë", family_name: "Ito" }), new UserAgent({ url })];
  const signIn = async () => JSON.parse((await throughAegis(visitor, person, await visitor.open("/login"))).html);

  assert.match((await signIn()).error, /require_pkce/);

  await aegis.admin("PATCH", `/oauth/clients/${client.client_id}`, { require_pkce: false });
  const { error, profile } = await signIn();
  assert.equal(error, undefined);
  assert.deepEqual([profile.id, profile.name, profile.emails], [person.id, { givenName: "Zoë", familyName: "Ito" }, [{ value: person.email }]]);
});

test("express-openid-connect takes the logout token, and ends that user's session alone", async (t) => {
  const { app, url, client } = await newApp(t, (url) => ({
    redirect_uris: [`${url}/callback`],
    backchannel_logout_uri: `${url}/backchannel-logout`,
  }));
  const store = new session.MemoryStore();
  app.use(
    openidConnect.auth({
      issuerBaseURL: aegis.url,
      baseURL: url,
      clientID: client.client_id,
      clientSecret: client.client_secret,
      secret: randomUUID(),
      authorizationParams: { response_type: "code" },
      backchannelLogout: { store },
    }),
  );
  app.get("/", (request, response) => response.json(request.oidc.idTokenClaims));
  const signIn = async () => {
    const [person, visitor] = [await newPerson(aegis), new UserAgent({ url })];
    const { sub, sid } = JSON.parse((await throughAegis(visitor, person, await visitor.open("/"))).html);
    assert.equal(sub, person.id);
    return { person, visitor, sid };
  };
  const [leaving, staying] = [await signIn(), await signIn()];

  const { agent } = leaving.person;
  await agent.submit(await agent.open("/oauth/logout"));
  await eventually("the app to end its session", async () => (await leaving.visitor.open("/")).left);
  assert.ok(`${aegis.url}|${leaving.sid}` in store.sessions, "the logout token has the ID token's sid");
  assert.equal((await staying.visitor.open("/")).status, 200);
});
