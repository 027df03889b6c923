import { get, send } from "../core/api.js";
import { h } from "../core/dom.js";
import { href } from "../core/router.js";
import { tenantName } from "../core/session.js";
import { askButton, chips, copyable, dangerButton, facts, header, redrawn, roleName, section } from "../ui/parts.js";
import { claimTable } from "./claims.js";
import { GRANTS, METHODS, clientFields, clientSecret } from "./client-form.js";

/** @param {Api.Client} client */
function consentPage({ first_party, tenant_id }) {
  if (!first_party) return "Shown";
  return tenant_id === null ? "Skipped" : "Skipped, unless the person also belongs elsewhere";
}

/** @type {Ui.Field} */
const OVERLAP = {
  name: "overlap_seconds",
  label: "The old secret stops working",
  type: "select",
  options: [
    ["0", "At once"],
    ["3600", "In an hour"],
    ["86400", "In a day"],
    ["604800", "In 7 days"],
  ],
  value: "86400",
  convert: Number,
};

/** @param {Api.Client} client */
function actions(client) {
  const path = `/oauth/clients/${client.client_id}`;
  return [
    askButton("Edit", async () => ({
      title: "Edit client",
      fields: await clientFields(client),
      verb: "Save",
      // The role goes with the client credentials grant, without which the form does not send one.
      send: (values) => send("PATCH", path, { role: null, ...values }),
      done: "The client is saved.",
    })),
    client.token_endpoint_auth_method.startsWith("client_secret") &&
      dangerButton("Rotate secret", {
        title: `Rotate the secret of ${client.name}?`,
        fields: [OVERLAP],
        send: (values) => send("POST", `${path}/secret`, values),
        secret: clientSecret,
      }),
    dangerButton("Delete", {
      title: `Delete ${client.name}?`,
      text: "All its tokens stop working, and nobody can sign in to it. This cannot be undone.",
      send: () => send("DELETE", path),
      done: "The client is deleted.",
      next: () => "/clients",
    }),
  ];
}

/** @param {string} id */
export default function clientView(id) {
  return redrawn(
    () => get(`/oauth/clients/${id}`),
    (/** @type {Api.Client} */ client) => [
      header(client.name, [h("a", { href: href("/clients") }, "OAuth clients"), ` / ${client.name}`]),
      section(
        "For the app",
        {},
        facts([
          ["Client ID", copyable("client ID", id)],
          ["Discovery", copyable("discovery address", `${location.origin}/.well-known/openid-configuration`)],
          ["Authentication", METHODS.get(client.token_endpoint_auth_method)],
        ]),
      ),
      section(
        "Settings",
        { actions: actions(client) },
        facts([
          ["Who can use it", client.tenant_id ? `Members of ${tenantName(client.tenant_id)}` : "Members of any tenant"],
          ["Grants", client.grant_types.map((grant) => GRANTS.get(grant)).join(", ")],
          client.grant_types.includes("client_credentials") && ["Role", client.role && roleName(client.role)],
          ["Redirect URIs", chips(client.redirect_uris)],
          client.initiate_login_uri !== null && ["Sign-in URI", chips([client.initiate_login_uri])],
          ["After sign-out", chips(client.post_logout_redirect_uris)],
          client.backchannel_logout_uri !== null && ["Back-channel logout", chips([client.backchannel_logout_uri])],
          ["Scopes", chips(client.scopes)],
          client.audience !== null && ["Audience", chips([client.audience])],
          client.resources.length > 0 && ["Resources", chips(client.resources)],
          client.jwks_uri !== null && ["Public keys", chips([client.jwks_uri])],
          ["Consent page", consentPage(client)],
          client.tenant_id === null && ["Tenant-aware", client.tenant_aware ? "Yes" : "No"],
          ["PKCE", client.require_pkce ? "Required" : "Optional"],
          ["DPoP", client.dpop_bound_access_tokens ? "Required" : "Optional"],
          ["Lasting grants", client.lasting_grants ? "Yes" : "No"],
          ["Requests a minute", client.rate_limit_per_minute?.toLocaleString() ?? "The deployment's limit"],
        ]),
      ),
      section("Declared claims", { text: "For its ID tokens, access tokens and userinfo." }, claimTable(client.claims)),
    ],
  );
}
