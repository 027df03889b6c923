// The SAML connection of the platform, or of the chosen tenant.

import { get, send, withQuery } from "../core/api.js";
import { scope } from "../core/session.js";
import {
  askButton, badge, chips, copyable, dangerButton, facts, onOff, redrawn, roleName, section, time, twoLines,
} from "../ui/parts.js";
import { connectionFields, testLink } from "./connection.js";

const SOON_MS = 30 * 86_400_000;
const ATTRIBUTES = /** @type {const} */ ([
  ["email", "E-mail"],
  ["name", "Name"],
  ["role", "Groups"],
]);

const path = () => withQuery("/sso/config", scope());

/**
 * @param {Api.Saml} saml
 * @returns {Promise<Ui.Question>}
 */
async function samlForm(saml) {
  /** @type {Ui.Option[]} */
  const sources = [
    ["paste", "Paste its metadata"],
    ["url", "Fetch its metadata from a URL"],
    ["manual", "Enter them by hand"],
  ];
  if (saml.configured) sources.unshift(["keep", "Keep them as they are"]);
  const from = (/** @type {string} */ source) => ({
    required: true,
    when: (/** @type {Ui.Values} */ values) => values.source === source,
  });
  return {
    title: saml.configured ? "Edit the SAML connection" : "Set up SAML",
    fields: [
      {
        name: "name",
        label: "Name",
        value: saml.configured ? saml.name : null,
        placeholder: "Okta",
        hint: "The button says “Continue with” and this name.",
      },
      { name: "source", label: "The provider's details", type: "select", options: sources },
      { name: "idp_metadata", label: "Metadata XML", type: "textarea", ...from("paste") },
      {
        name: "idp_metadata_url",
        label: "Metadata URL",
        value: saml.idp_metadata_url,
        hint: "New certificates are picked up from it.",
        ...from("url"),
      },
      { name: "idp_entity_id", label: "Provider's entity ID", value: saml.idp_entity_id, ...from("manual") },
      { name: "idp_sso_url", label: "Provider's sign-in URL", value: saml.idp_sso_url, ...from("manual") },
      {
        name: "idp_certificate",
        label: "Signing certificates",
        type: "textarea",
        value: saml.idp_certificate,
        ...from("manual"),
      },
      ...(await connectionFields(saml)),
      {
        name: "allow_idp_initiated",
        label: "Allow sign-ins that the provider starts",
        type: "checkbox",
        value: saml.allow_idp_initiated,
        advanced: true,
      },
      {
        name: "allow_sha1",
        label: "Accept SHA-1 signatures",
        type: "checkbox",
        value: saml.allow_sha1,
        advanced: true,
      },
      {
        name: "allow_cbc",
        label: "Accept assertions encrypted with AES-CBC",
        type: "checkbox",
        value: saml.allow_cbc,
        hint: "Turn it off if the provider uses AES-GCM, which is safer, or does not encrypt.",
        advanced: true,
      },
      {
        name: "strict_profile",
        label: "Hold responses strictly to the SAML profile",
        type: "checkbox",
        value: saml.strict_profile,
        hint:
          "Requires an AuthnStatement and the Response's Issuer, and checks the Issuer's Format. " +
          "Turn it off only for a provider that fails these.",
        advanced: true,
      },
      ...ATTRIBUTES.map(([key, label]) => ({
        name: `${key}_attribute`,
        label: `${label} attribute`,
        value: saml.attribute_mapping[key],
        placeholder: "The usual names",
        advanced: true,
      })),
      { name: "sp_entity_id", label: "Our entity ID", value: saml.sp_entity_id, advanced: true },
    ],
    verb: "Save",
    send({ email_attribute: email, name_attribute: name, role_attribute: role, ...values }) {
      return send("PUT", path(), { ...values, source: undefined, attribute_mapping: { email, name, role } });
    },
    done: "The connection is saved.",
  };
}

/** @param {Api.Saml["certificates"][number]} certificate */
function certificateLines({ subject, fingerprint, expires_at }) {
  const left = Date.parse(expires_at) - Date.now();
  const warning = left < SOON_MS && (left < 0 ? badge("Expired", "bad") : badge("Expires soon", "warn"));
  return twoLines([subject, " ", warning], [left < 0 ? "Ended " : "Ends ", time(expires_at), ` · ${fingerprint}`]);
}

/** @param {Api.Saml} saml */
function samlSection(saml) {
  const actions = !saml.configured
    ? askButton("Set up SAML", () => samlForm(saml), "primary")
    : [
        testLink(saml),
        askButton("Edit", () => samlForm(saml)),
        dangerButton("Remove", {
          title: "Remove the SAML connection?",
          text: "People who have no other way to sign in are locked out.",
          send: () => send("DELETE", path()),
          done: "The connection is removed.",
        }),
      ];
  return section(
    "SAML",
    { text: "Give your identity provider these three values, and bring back its metadata.", actions },
    facts([
      ["Entity ID", copyable("entity ID", saml.sp_entity_id)],
      ["Reply (ACS) URL", copyable("reply URL", saml.acs_url)],
      ["Our metadata", copyable("metadata URL", saml.metadata_url)],
    ]),
    saml.configured &&
      facts([
        ["On the sign-in page", [onOff(saml.enabled), saml.enabled && ` as “Continue with ${saml.name}”`]],
        ["Provider", saml.idp_entity_id],
        ["Its sign-in URL", saml.idp_sso_url],
        ["Certificates", saml.certificates.map(certificateLines)],
        ["Roles by group", chips(Object.entries(saml.role_mapping).map((rule) => rule.join(" = ")))],
        ["Role otherwise", saml.default_role && roleName(saml.default_role)],
        ["Signs in roles up to", roleName(saml.ceiling)],
      ]),
  );
}

export function samlConnection() {
  return redrawn(() => get(path()), samlSection);
}
