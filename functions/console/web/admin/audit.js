import { h } from "../core/dom.js";
import { scope, spansTenants, tenantName } from "../core/session.js";
import { FORMAT, download } from "../ui/download.js";
import { list } from "../ui/list.js";
import {
  askButton, badge, errorNote, exactTime, facts, header, inWords, infoButton, muted, twoLines,
} from "../ui/parts.js";
import { userId, userLink } from "./people.js";
import { sealStatus } from "./seal.js";

/** Written by `make events`. */
const EVENTS = [
  "aegis.hook_failed",
  "aegis.hook_refused",
  "aegis.hook_removed",
  "aegis.hook_set",
  "aegis.job_failed",
  "aegis.settings_updated",
  "api_key.created",
  "api_key.refused",
  "api_key.revoked",
  "api_key.updated",
  "api_key.used",
  "audit.verified",
  "auth.keys_ended",
  "auth.lockout",
  "auth.login",
  "auth.login_failed",
  "auth.logout",
  "auth.magic_link_requested",
  "auth.mfa_challenged",
  "auth.password_changed",
  "auth.password_reset_requested",
  "auth.refresh_reuse",
  "auth.registration_requested",
  "consent.granted",
  "consent.refused",
  "consent.withdrawn",
  "data.exported",
  "device.approved",
  "device.enrolled",
  "device.enrollment_requested",
  "device.refused",
  "device.renewed",
  "device.revoked",
  "device.token_created",
  "device.token_withdrawn",
  "invitation.accepted",
  "invitation.answered",
  "invitation.sent",
  "invitation.withdrawn",
  "ip_block.created",
  "ip_block.deleted",
  "keys.published",
  "keys.replaced",
  "keys.rotated",
  "mail.failed",
  "mail.suppressed",
  "mfa.disabled",
  "mfa.enabled",
  "mfa.enrollment_started",
  "mfa.recovery_code_used",
  "mfa.recovery_codes_replaced",
  "mfa.reset",
  "notification.acknowledged",
  "notification.raised",
  "oauth.authorized",
  "oauth.client_created",
  "oauth.client_deleted",
  "oauth.client_refused",
  "oauth.client_secret_rotated",
  "oauth.client_updated",
  "oauth.code_reused",
  "oauth.device_requested",
  "oauth.logout_failed",
  "oauth.token_issued",
  "oauth.token_revoked",
  "passkey.added",
  "passkey.became_syncable",
  "passkey.removed",
  "passkey.renamed",
  "permission.denied",
  "rate_limit.exceeded",
  "rbac.granted",
  "rbac.revoked",
  "resource.deleted",
  "resource.grant_withdrawn",
  "resource.granted",
  "resource.registered",
  "role.created",
  "role.deleted",
  "role.updated",
  "service_key.created",
  "service_key.refused",
  "service_key.revoked",
  "session.expired",
  "sso.certificates_refreshed",
  "sso.configured",
  "sso.identity_linked",
  "sso.identity_unlinked",
  "sso.key_created",
  "sso.refresh_failed",
  "sso.removed",
  "sso.tested",
  "tenant.claim_declined",
  "tenant.created",
  "tenant.deleted",
  "tenant.member_accepted",
  "tenant.member_asked",
  "tenant.member_left",
  "tenant.member_removed",
  "tenant.updated",
  "user.created",
  "user.deleted",
  "user.disowned",
  "user.handed_over",
  "user.moved_in",
  "user.recovered",
  "user.revoked",
  "user.unlocked",
  "user.updated",
  "webhook.created",
  "webhook.deleted",
  "webhook.failing",
  "webhook.paused",
  "webhook.recovered",
  "webhook.redelivered",
  "webhook.updated",
];
/** The details that say most shortly what an entry is about. */
const SUBJECTS = ["email", "attempted_name", "cidr", "name", "host", "reason", "endpoint"];
/** @type {Record<Api.Entry["outcome"], Ui.Tone>} */
const TONES = { success: "good", failure: "warn", denied: "bad" };

/**
 * Days are the reader's own, like the times in the table. What is no date goes on to the API, which says why.
 * @param {string | null} day
 * @param {string} clock
 */
function instant(day, clock) {
  return day && (new Date(`${day}T${clock}`).toJSON() ?? day);
}

/** @param {Ui.Values} filters */
async function translate({ event, user, from, to }) {
  const range = { from: instant(from, "00:00:00"), to: instant(to, "23:59:59.999")?.replace("999Z", "999999Z") };
  return { event_type: event, user_id: user && (await userId(user)), ...range };
}

/** @returns {Ui.Question} */
function exportEntries() {
  return {
    title: "Export the audit log",
    text: "Every entry that matches the present filters. The export is itself recorded.",
    fields: [FORMAT],
    verb: "Export",
    async send({ format }) {
      const filters = await translate(Object.fromEntries(new URLSearchParams(location.search)));
      await download("audit-log", "/audit-logs/export", { ...scope(), ...filters, format });
    },
    done: "The export is ready.",
  };
}

/** @param {Api.Entry} entry */
function moment({ timestamp }) {
  return twoLines(exactTime(timestamp, { timeStyle: "medium" }), exactTime(timestamp, { dateStyle: "medium" }));
}

/** @param {Api.Entry} entry */
function summary({ event_type, outcome, details }) {
  const about = SUBJECTS.map((name) => details[name]).find((value) => typeof value === "string");
  const flag = outcome !== "success" && badge(inWords(outcome), TONES[outcome]);
  return twoLines([h("code", "", event_type), " ", flag], about);
}

/** @param {Api.Entry} entry */
function actor({ user_id, tenant_id }) {
  return twoLines(user_id ? userLink(user_id) : muted("None"), spansTenants() && tenantName(tenant_id));
}

/** @param {Api.Entry} entry */
function details(entry) {
  const code = (/** @type {string | null} */ text) => text && h("code", "", text);
  return [
    facts([
      ["Time", code(entry.timestamp)],
      ["Outcome", badge(inWords(entry.outcome), TONES[entry.outcome])],
      ["User", entry.user_id && userLink(entry.user_id)],
      ["Tenant", tenantName(entry.tenant_id)],
      ["Resource", code(entry.resource)],
      ["Address", entry.ip],
      ["User agent", entry.user_agent],
      ["Request", code(entry.request_id)],
      ["Entry", code(entry.id)],
    ]),
    Object.keys(entry.details).length > 0 && h("pre", "", JSON.stringify(entry.details, null, 2)),
  ];
}

export default async function audit() {
  const entries = list(
    /** @type {Ui.List<Api.Entry>} */ ({
      label: "Audit log",
      path: "/audit-logs",
      query: scope(),
      filters: [
        { name: "event", label: "Event", type: "search", placeholder: "auth.login", suggestions: EVENTS },
        { name: "user", label: "User", type: "search", placeholder: "E-mail address or ID" },
        { name: "from", label: "From", type: "date" },
        { name: "to", label: "To", type: "date" },
      ],
      translate,
      empty: "Nothing has been recorded yet.",
      columns: [
        ["Time", moment],
        ["Event", summary],
        ["User", actor],
        ["Address", (entry) => entry.ip ?? muted("None")],
      ],
      actions: (entry) => infoButton("Details", entry.event_type, () => details(entry)),
    }),
  );
  return [
    header("Audit log", "Who did what, newest first.", askButton("Export", exportEntries)),
    await sealStatus().catch(errorNote),
    h("div", "card", entries),
  ];
}
