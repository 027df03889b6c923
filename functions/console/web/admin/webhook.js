import { get, send } from "../core/api.js";
import { h } from "../core/dom.js";
import { href } from "../core/router.js";
import { tenantName } from "../core/session.js";
import { list } from "../ui/list.js";
import {
  actButton, askButton, badge, button, changed, chips, dangerButton, exactTime, facts, header, inWords, infoButton,
  redrawn, section, time, twoLines,
} from "../ui/parts.js";

/** @type {Record<Api.Delivery["status"], Ui.Tone>} */
const TONES = { delivered: "good", pending: "warn", failed: "bad" };

/** @param {Api.Webhook} webhook */
export function webhookStatus({ enabled, failing_since }) {
  if (!failing_since) return enabled ? badge("Active", "good") : badge("Paused");
  return twoLines(enabled ? badge("Failing", "warn") : badge("Paused after failures", "bad"), [
    "Every attempt has failed since ",
    exactTime(failing_since, { dateStyle: "medium", timeStyle: "short" }),
  ]);
}

/** @param {Api.Webhook} webhook */
function advice({ enabled, failing_since }) {
  if (!failing_since) return undefined;
  return enabled
    ? "A webhook that fails every attempt for a day is paused."
    : "Mend the receiver, then resume. Events of the pause are never delivered.";
}

/**
 * @param {Api.Webhook} [webhook]
 * @returns {Ui.Field[]}
 */
export function webhookFields(webhook) {
  const hint = "Such as user.created, auth.* or * for all, with spaces between them.";
  return [
    {
      name: "url",
      label: "URL",
      value: webhook?.url,
      required: true,
      placeholder: "https://example.com/hooks/identity",
    },
    { name: "events", label: "Events", type: "words", value: webhook?.events, required: true, hint },
  ];
}

/**
 * @param {{secret?: string}} signed a webhook or a hook
 * @returns {Ui.Secret}
 */
export function signingSecret({ secret = "" }) {
  return {
    title: "Signing secret",
    text: "Your receiver checks the webhook-signature header with it.",
    values: [["Secret", secret]],
  };
}

/** @param {Api.Webhook} webhook */
function actions(webhook) {
  const change = (/** @type {Ui.Values} */ values) => send("PATCH", `/webhooks/${webhook.id}`, values);
  return [
    askButton("Edit", () => ({
      title: "Edit webhook",
      fields: webhookFields(webhook),
      verb: "Save",
      send: change,
      done: "The webhook is saved.",
    })),
    webhook.enabled
      ? actButton("Pause", () => change({ enabled: false }), "The webhook is paused.")
      : actButton("Resume", () => change({ enabled: true }), "The webhook is active."),
    dangerButton("Replace secret", {
      title: "Replace the signing secret?",
      text: "Deliveries are signed with the new secret at once, so your receiver will refuse them until it has that.",
      send: () => change({ rotate_secret: true }),
      secret: signingSecret,
    }),
    dangerButton("Delete", {
      title: "Delete this webhook?",
      text: `Nothing more is sent to ${webhook.url}.`,
      send: () => send("DELETE", `/webhooks/${webhook.id}`),
      done: "The webhook is deleted.",
      next: () => "/webhooks",
    }),
  ];
}

/** @param {string} path */
function deliveries(path) {
  return list(
    /** @type {Ui.List<Api.Delivery>} */ ({
      label: "Deliveries",
      path,
      empty: "No matching event in the last 30 days.",
      columns: [
        ["Event", (delivery) => h("code", "", delivery.event_type)],
        [
          "Result",
          ({ status, response_status, error }) =>
            twoLines(badge(inWords(status), TONES[status]), response_status ? `HTTP ${response_status}` : error),
        ],
        ["Attempts", (delivery) => delivery.attempts],
        ["When", (delivery) => time(delivery.created_at)],
      ],
      actions: ({ id, event_type, payload }) => [
        infoButton("Payload", event_type, () => h("pre", "", JSON.stringify(JSON.parse(payload), null, 2))),
        actButton("Redeliver", () => send("POST", `${path}/${id}/redeliver`), "The event will be sent again."),
      ],
    }),
  );
}

/** @param {string} id */
export default async function webhookView(id) {
  const settings = await redrawn(
    () => get(`/webhooks/${id}`),
    (/** @type {Api.Webhook} */ webhook) => [
      header(new URL(webhook.url).host, [h("a", { href: href("/webhooks") }, "Webhooks"), ` / ${webhook.url}`]),
      section(
        "Settings",
        { text: advice(webhook), actions: actions(webhook) },
        facts([
          ["Status", webhookStatus(webhook)],
          ["Events", chips(webhook.events)],
          ["Tenant", webhook.tenant_id ? tenantName(webhook.tenant_id) : "All tenants"],
          ["Added", time(webhook.created_at)],
        ]),
      ),
    ],
  );
  const about = { text: "The last 30 days, newest first.", actions: button("Refresh", changed) };
  return [settings, section("Deliveries", about, deliveries(`/webhooks/${id}/deliveries`))];
}
