// The form with which an OAuth client is registered and changed.

import { chosenTenant, isPlatform, me } from "../core/session.js";
import { roleOptions, tenantField } from "../ui/choices.js";
import { roleName } from "../ui/parts.js";
import { parseObject } from "./attributes.js";
import { clientOptions } from "./client-options.js";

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

/**
 * A client of all tenants can have a platform role, or a role of `default`.
 * @param {string | null} tenant
 * @returns {Promise<Ui.Option[]>}
 */
async function clientRoles(tenant) {
  return [["", "None"], ...(await roleOptions(tenant, !tenant))];
}

/**
 * @param {Api.Client} [client]
 * @returns {Promise<Ui.Field>}
 */
async function clientRoleField(client) {
  const [value, usualTenant] = [client?.role ?? "", isPlatform() ? chosenTenant : me.tenant_id];
  const options = await clientRoles(client ? client.tenant_id : usualTenant);
  if (!options.some(([name]) => name === value)) options.push([value, roleName(value)]);
  return {
    name: "role",
    label: "Role",
    type: "select",
    options,
    value,
    hint: "With one, its own tokens work at Aegis's API and pass the authorizer.",
    follows: ["tenant_id", clientRoles],
    when: (values) => values.grant_types.includes("client_credentials"),
  };
}

/**
 * @param {Api.Client} [client]
 * @returns {Promise<(Ui.Field | false)[]>}
 */
export async function clientFields(client) {
  /** @type {Ui.Field["when"]} */
  const signs = (values) => (client ?? values).token_endpoint_auth_method === "private_key_jwt";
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
      convert: parseObject,
    },
    {
      name: "grant_types",
      label: "Grants",
      type: "checks",
      options: [...GRANTS],
      value: client?.grant_types ?? ["authorization_code", "refresh_token"],
    },
    await clientRoleField(client),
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
      hint: "Add roles, groups or phone for those claims, and permissions such as report:read.",
    },
    ...clientOptions(client),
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
