// The fields of an OAuth client that are folded away under "More options".

import { canEverywhere, chosenTenant } from "../core/session.js";
import { claimsField } from "./claims.js";

/**
 * @param {Api.Client} [client]
 * @returns {(Ui.Field | false)[]}
 */
function platformOptions(client) {
  return [
    !client && {
      name: "client_id",
      label: "Client ID",
      hint: "Leave it empty to have one made. A chosen ID can never be changed or used again.",
    },
    {
      name: "audience",
      label: "Audience",
      value: client?.audience,
      hint: "The aud of its access tokens, in place of its ID.",
    },
    {
      name: "resources",
      label: "Resources",
      type: "lines",
      value: client?.resources,
      hint: "One URL a line. The app names one as resource, and gets a token for that audience.",
    },
    {
      name: "tenant_aware",
      label: "Tenant-aware",
      type: "checkbox",
      value: client?.tenant_aware,
      hint: "The app keys users on sub and tenant_id together, so one tenant's sign-in is enough and tokens stay in it.",
      when: (values) => !(client ? client.tenant_id : (values.tenant_id ?? chosenTenant)),
    },
  ];
}

/**
 * @param {Api.Client} [client]
 * @returns {(Ui.Field | false)[]}
 */
export function clientOptions(client) {
  /** @type {(Ui.Field | false)[]} */
  const fields = [
    ...(canEverywhere("clients.manage") ? platformOptions(client) : []),
    claimsField(client?.claims ?? {}),
    {
      name: "initiate_login_uri",
      label: "Sign-in URI",
      value: client?.initiate_login_uri,
      hint: "The app's page that starts a sign-in (initiate_login_uri). Invitations and the way back to the app lead there.",
    },
    {
      name: "post_logout_redirect_uris",
      label: "Redirect URIs after sign-out",
      type: "lines",
      value: client?.post_logout_redirect_uris,
    },
    {
      name: "backchannel_logout_uri",
      label: "Back-channel logout URI",
      value: client?.backchannel_logout_uri,
      hint: "It gets a logout token when a session that signed in to the app ends.",
    },
    {
      name: "rate_limit_per_minute",
      label: "Requests a minute",
      type: "number",
      value: client?.rate_limit_per_minute,
      hint: "Leave it empty for the deployment's limit.",
    },
    {
      name: "lasting_grants",
      label: "Lasting grants",
      type: "checkbox",
      value: client?.lasting_grants,
      hint: "With offline_access, the app keeps its access after the person signs out.",
    },
    {
      name: "first_party",
      label: "Skip the consent page",
      type: "checkbox",
      value: client?.first_party,
      hint: "A tenant's client still asks people who also belong elsewhere. The device grant always asks.",
    },
    {
      name: "require_pkce",
      label: "Require PKCE",
      type: "checkbox",
      value: client?.require_pkce ?? true,
      hint: "Turn it off only for an app that cannot send a code challenge.",
      when: (values) => (client ?? values).token_endpoint_auth_method !== "none",
    },
    {
      name: "dpop_bound_access_tokens",
      label: "Require DPoP",
      type: "checkbox",
      value: client?.dpop_bound_access_tokens,
    },
  ];
  return fields.map((field) => field && { ...field, advanced: true });
}
