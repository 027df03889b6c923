// The form with which an OAuth client is registered and changed.

import { chosenTenant, isPlatform } from "../core/session.js";
import { tenantField } from "../ui/choices.js";

export const GRANTS = new Map([
  ["authorization_code", "Authorization code"],
  ["refresh_token", "Refresh token"],
  ["client_credentials", "Client credentials"],
  ["urn:ietf:params:oauth:grant-type:device_code", "Device code"],
]);

export const METHODS = new Map([
  ["client_secret_basic", "Secret, in the Authorization header"],
  ["client_secret_post", "Secret, in the request body"],
  ["private_key_jwt", "Private key JWT"],
  ["none", "None: a browser or native app"],
]);

/** @param {string} text */
function parseKeys(text) {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error("is not valid JSON");
  }
}

/**
 * @param {Api.Client} [client]
 * @returns {(Ui.Field | false)[]}
 */
export function clientFields(client) {
  /** @type {Ui.Field["when"]} */
  const signs = (values) => (client ?? values).token_endpoint_auth_method === "private_key_jwt";
  /** @type {Ui.Field[]} */
  const advanced = [
    {
      name: "post_logout_redirect_uris",
      label: "Redirect URIs after sign-out",
      type: "lines",
      value: client?.post_logout_redirect_uris,
    },
    {
      name: "first_party",
      label: "Skip the consent page",
      type: "checkbox",
      value: client?.first_party,
      hint: "A tenant's client still asks people who also belong elsewhere. The device grant always asks.",
    },
    {
      name: "dpop_bound_access_tokens",
      label: "Require DPoP",
      type: "checkbox",
      value: client?.dpop_bound_access_tokens,
    },
  ];
  if (isPlatform()) {
    advanced.unshift({
      name: "audience",
      label: "Audience",
      value: client?.audience,
      hint: "The aud of its access tokens, in place of its ID.",
    });
    advanced.push({
      name: "tenant_aware",
      label: "Tenant-aware",
      type: "checkbox",
      value: client?.tenant_aware,
      hint: "The app keys users on sub and tenant_id together, so one tenant's sign-in is enough and tokens stay in it.",
      when: (values) => !(client ? client.tenant_id : (values.tenant_id ?? chosenTenant)),
    });
  }
  return [
    { name: "name", label: "Name", value: client?.name, required: true, hint: "People see it on the consent page." },
    !client && tenantField("All tenants"),
    !client && {
      name: "token_endpoint_auth_method",
      label: "Authentication",
      type: "select",
      options: [...METHODS],
      hint: "It cannot be changed later.",
    },
    { name: "jwks_uri", label: "URL of its public keys", value: client?.jwks_uri, when: signs },
    {
      name: "jwks",
      label: "Or the keys, as a JWKS",
      type: "textarea",
      value: client?.jwks && JSON.stringify(client.jwks),
      when: signs,
      convert: parseKeys,
    },
    {
      name: "grant_types",
      label: "Grants",
      type: "checks",
      options: [...GRANTS],
      value: client?.grant_types ?? ["authorization_code", "refresh_token"],
    },
    {
      name: "redirect_uris",
      label: "Redirect URIs",
      type: "lines",
      value: client?.redirect_uris,
      hint: "One a line. They must match exactly.",
    },
    {
      name: "scopes",
      label: "Scopes",
      type: "words",
      value: client?.scopes ?? ["openid", "profile", "email", "offline_access"],
    },
    ...advanced.map((field) => ({ ...field, advanced: true })),
  ];
}

/**
 * @param {Api.Client} client
 * @returns {Ui.Secret | undefined}
 */
export function clientSecret({ name, client_id, client_secret }) {
  if (!client_secret) return undefined;
  return {
    title: `Credentials of ${name}`,
    text: "Put them in the app's settings.",
    values: [
      ["Client ID", client_id],
      ["Client secret", client_secret],
    ],
  };
}
