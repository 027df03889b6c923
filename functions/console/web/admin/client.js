import { get, send } from "../core/api.js";
import { h } from "../core/dom.js";
import { href } from "../core/router.js";
import { tenantName } from "../core/session.js";
import { askButton, chips, copyable, dangerButton, facts, header, redrawn, section } from "../ui/parts.js";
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
    askButton("Edit", () => ({
      title: "Edit client",
      fields: clientFields(client),
      verb: "Save",
      send: (values) => send("PATCH", path, values),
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
          ["Redirect URIs", chips(client.redirect_uris)],
          ["After sign-out", chips(client.post_logout_redirect_uris)],
          ["Scopes", chips(client.scopes)],
          client.audience !== null && ["Audience", chips([client.audience])],
          client.jwks_uri !== null && ["Public keys", chips([client.jwks_uri])],
          ["Consent page", consentPage(client)],
          client.tenant_id === null && ["Tenant-aware", client.tenant_aware ? "Yes" : "No"],
          ["DPoP", client.dpop_bound_access_tokens ? "Required" : "Optional"],
        ]),
      ),
    ],
  );
}
