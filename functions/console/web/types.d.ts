// The API's answers, as far as the pages read them, and the descriptions from which the shared parts are built.

declare namespace Api {
  interface Page<T> { items: T[]; next_cursor: string | null }
  type Fields = Record<string, unknown>;
  /** Each claim's name, and the source of its value. */
  type Claims = Record<string, string>;
  interface Profile {
    given_name: string | null; family_name: string | null; locale: string | null; phone_number: string | null;
    picture: string | null;
  }
  interface Me extends Profile {
    id: string; email: string; name: string | null; username: string | null; role: string; level: number;
    tenant_id: string | null; permissions: string[]; tenants: MyTenant[]; session_id: string;
    has_password: boolean; totp_enabled: boolean; recovery_codes_left: number; restriction: string | null;
    email_verified: boolean; confined_to: string | null; mfa_enabled: boolean; tenant_self_service: boolean;
  }
  interface MyTenant { id: string; name: string; role: string; manages: boolean; accepted: boolean; needs_sso: boolean }
  interface Invitation {
    id: string; email: string; role: string; tenant_id: string; invited_by: string; created_at: string; expires_at: string;
  }
  interface Membership {
    tenant_id: string; tenant_name: string; role: string; level: number; accepted: boolean; disabled: boolean;
  }
  interface User extends Profile {
    id: string; email: string; email_verified: boolean; username: string | null; name: string | null;
    status: "active" | "disabled"; role: string; level: number; tenant_id: string | null; memberships: Membership[];
    must_change_password: boolean; mfa_enabled: boolean; locked_until: string | null; created_at: string;
    last_login_at: string | null; held_by: string | null; preferences: Fields; external_id: string | null;
    attributes: Fields; groups: string[];
  }
  interface RowNote { row: number; detail: string }
  interface ImportSummary {
    rows: number; users: number; disabled: number; unverified: number; with_password: number;
    must_change_password: number; with_second_factor: number; warnings: number;
  }
  interface PreviewedUser {
    row: number; id: string | null; email: string; name: string | null; status: User["status"]; email_verified: boolean;
    has_password: boolean; has_second_factor: boolean;
  }
  interface ImportReport {
    source: string; created: number; updated: number; skipped: number; failed: number; errors: RowNote[];
    warnings: RowNote[]; ignored_columns: string[]; summary: ImportSummary; preview: PreviewedUser[]; next_row?: number;
  }
  interface Tenant {
    id: string; name: string; status: "active" | "suspended"; require_mfa: boolean; attributes: Fields; created_at: string;
  }
  interface Role {
    id: string; name: string; level: number; permissions: string[]; built_in: boolean; shared: boolean; platform: boolean;
  }
  interface Settings { claims: Claims; mcp_resources: string[] }
  interface Hook {
    name: string; url: string | null; function_arn: string | null; updated_at: string; secret?: string;
    last_failure: { at: string; reason: string; request_id: string } | null; users_moved?: number | null;
  }
  interface Session {
    id: string; current: boolean; auth_method: string; mfa: boolean; ip: string | null; user_agent: string | null;
    created_at: string; expires_at: string;
  }
  interface Key {
    id: string; name: string; key_prefix: string; scope: string | null; role: string | null; tenant_id: string | null;
    rate_limit_per_minute: number | null; expires_at: string | null; last_used_at: string | null;
  }
  interface Device {
    id: string; name: string; user_id: string; tenant_id: string; created_at: string; expires_at: string;
    last_used_at: string | null;
  }
  interface EnrollmentToken { id: string; name: string | null; user_id: string; tenant_id: string; expires_at: string }
  interface Connection {
    name: string; enabled: boolean; tenant_id: string | null; role_mapping: Record<string, string>;
    default_role: string | null; trust_email: boolean; allowed_domains: string[]; create_users: boolean; login_url: string;
    ceiling: string; group_separator: string; ignore_group_case: boolean;
  }
  interface Saml extends Connection {
    configured: boolean; idp_entity_id: string | null; idp_sso_url: string | null; idp_certificate: string | null;
    idp_metadata_url: string | null; certificates: { subject: string; fingerprint: string; expires_at: string }[];
    attribute_mapping: Record<"email" | "name" | "role", string | null>; allow_idp_initiated: boolean;
    allow_sha1: boolean; allow_cbc: boolean; strict_profile: boolean; sp_entity_id: string; acs_url: string;
    metadata_url: string;
  }
  interface Provider extends Connection {
    id: string; issuer: string; client_id: string | null; has_client_secret: boolean; scopes: string[];
    role_claim: string | null; redirect_uri: string;
  }
  interface Client {
    initiate_login_uri: string | null;
    client_id: string; client_secret?: string; name: string; tenant_id: string | null; redirect_uris: string[];
    post_logout_redirect_uris: string[]; grant_types: string[]; token_endpoint_auth_method: string; scopes: string[];
    jwks: object | null; jwks_uri: string | null; audience: string | null; first_party: boolean;
    dpop_bound_access_tokens: boolean; tenant_aware: boolean; created_at: string; require_pkce: boolean;
    resources: string[]; role: string | null; backchannel_logout_uri: string | null; lasting_grants: boolean;
    claims: Claims; rate_limit_per_minute: number | null;
  }
  interface Webhook {
    id: string; url: string; events: string[]; enabled: boolean; tenant_id: string | null; created_at: string; secret?: string;
    failing_since: string | null;
  }
  interface Delivery {
    id: string; event_type: string; payload: string; status: "pending" | "delivered" | "failed"; attempts: number;
    response_status: number | null; error: string | null; created_at: string;
  }
  interface IpBlock { id: string; cidr: string; reason: string | null; created_at: string; expires_at: string | null }
  interface Entry {
    id: string; timestamp: string; event_type: string; outcome: "success" | "failure" | "denied"; user_id: string | null;
    tenant_id: string | null; resource: string | null; ip: string | null; user_agent: string | null; request_id: string;
    details: Record<string, unknown>;
  }
  interface Seal { checkpoints: number; sealed_through: string | null; overdue: boolean }
  interface Verification {
    checkpoints: number; entries: number; next_cursor: string | null;
    problems: { kind: string; checkpoint: number; entry_id: string | null }[];
  }
  interface Day { date: string; sign_ins: number; failures: number; denials: number }
  interface Notification { id: string; kind: string; message: string; created_at: string; acknowledged_at: string | null }
  interface Passkey {
    id: string; name: string; created_at: string; last_used_at: string | null; confined_to: string | null;
  }
  interface Identity {
    id: string; provider_id: string; provider_name: string; email: string | null; linked_at: string;
    confined_to: string | null;
  }
  interface Linkable { id: string; name: string; login_path: string }
  interface Consent { client_id: string; name: string; scopes: string[]; granted_at: string }
}

declare namespace Ui {
  type Child = Node | string | number | false | null | undefined | Child[];
  type Query = Record<string, string | number | boolean | null | undefined>;
  type Values = Record<string, any>;
  type Option = [value: string, label: string];
  type Tone = "good" | "warn" | "bad" | "plain";

  interface Route {
    /** Below the page's own path. `:id` stands for one segment. */
    path: string;
    view: () => Promise<{ default: (id: string) => Child | Promise<Child> }>;
    allowed?: () => boolean;
    menu?: { label: string; icon: string; group?: string; shown?: () => boolean };
  }

  interface Field {
    name: string;
    label: string;
    /** `words` and `lines` give a list, `checks` the list of ticked options, and `pairs` a list of rows. */
    type?: "text" | "search" | "password" | "number" | "date" | "file" | "textarea" | "words" | "lines" | "select"
      | "checkbox" | "checks" | "pairs";
    value?: string | number | boolean | string[] | null;
    options?: Option[];
    /** The rows of a `pairs` field at first, and what its two columns are called. */
    pairs?: Option[];
    headings?: Option;
    /** The options depend on another field's value. */
    follows?: [name: string, load: (value: string) => Promise<Option[]>];
    suggestions?: (string | Option)[];
    hint?: string;
    placeholder?: string;
    autocomplete?: string;
    required?: boolean;
    /** Folded away under "More options". */
    advanced?: boolean;
    /** A field that does not apply is neither shown nor sent. */
    when?: (values: Values) => boolean;
    /** Turns a filled-in value into what is sent. What it throws is shown beside the field. */
    convert?: (value: any) => unknown;
  }

  interface Secret { title: string; text: string; values: [label: string, value: string][] }

  interface Question {
    title: string;
    text?: Child;
    fields?: (Field | false)[];
    verb: string;
    danger?: boolean;
    send: (values: Values) => Promise<any>;
    /** Afterwards, in this order: a secret to show once, a notice, and a view to open in place of a redraw. */
    secret?: (answer: any) => Secret | undefined;
    done?: string;
    next?: (answer: any) => string;
  }

  type Bytes = Uint8Array<ArrayBuffer>;
  interface FileShape { kind: "table" | "firebase" | "lines" | "document"; delimiter: string }

  interface FileRow {
    /** The line on which it starts, or its place in a JSON list. */
    number: number;
    /** As it is sent, or null if it is too large. */
    text: string | null;
    /** Read only to look for repeats. */
    fields?: unknown;
  }

  interface ImportOptions {
    file: Blob; encoding: string | null; source: string | null; dry_run: boolean; update: boolean; keep_ids?: boolean;
    tenant_id?: string | null; hash_config?: string | null;
  }

  type Column<T> = [heading: string, cell: (item: T) => Child];

  interface List<T> {
    label: string;
    path: string;
    query?: Query;
    /** Kept in the page's URL, and sent with `query` after `translate`. */
    filters?: Field[];
    translate?: (filters: Values) => Query | Promise<Query>;
    columns: (Column<T> | false)[];
    actions?: (item: T) => Child;
    empty: string;
    size?: number;
  }
}
