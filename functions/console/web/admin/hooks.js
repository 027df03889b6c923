// The three hooks. Whoever manages the settings sees them, and only the super admin sets them.

import { send } from "../core/api.js";
import { h } from "../core/dom.js";
import { isSuperAdmin } from "../core/session.js";
import { askButton, badge, dangerButton, exactTime, facts, section, time, twoLines } from "../ui/parts.js";
import { signingSecret } from "./webhook.js";

const HOOKS = [
  {
    name: "before_sign_up",
    title: "Before sign-up",
    text: "Can refuse a new account, or fill in its profile and attributes.",
    risk: "While it fails, nobody can sign up.",
  },
  {
    name: "before_sign_in",
    title: "Before sign-in",
    text: "Can refuse a sign-in, or give it claims.",
    risk: "While it fails, nobody can sign in, not even you. Have an API key at hand with which to remove it.",
  },
  {
    name: "verify_password",
    title: "Verify password",
    text: "Checks a password against your old system, so that each user moves in at their first sign-in.",
    risk: "It gets the passwords that people type, and can let anyone in. While it fails, nobody can move in.",
  },
];

/** @typedef {(typeof HOOKS)[number]} Kind */

/**
 * @param {Kind} kind
 * @param {Api.Hook} [hook]
 * @returns {Ui.Question}
 */
function hookForm({ name, title, risk }, hook) {
  return {
    title: `Hook: ${title}`,
    text: h("p", "note warn", risk),
    fields: [
      {
        name: "target",
        label: "Aegis calls",
        type: "select",
        options: [
          ["url", "An https address"],
          ["function", "A Lambda function"],
        ],
        value: hook?.function_arn ? "function" : "url",
      },
      { name: "url", label: "URL", value: hook?.url, required: true, when: ({ target }) => target === "url" },
      {
        name: "function_arn",
        label: "Function ARN",
        value: hook?.function_arn,
        required: true,
        hint: "The stack's parameter HookFunctionArns must list it.",
        when: ({ target }) => target === "function",
      },
    ],
    verb: "Save",
    send: ({ url, function_arn }) => send("PUT", `/hooks/${name}`, { url, function_arn }),
    secret: (saved) => saved.secret && signingSecret(saved),
    done: "The hook is set.",
  };
}

/**
 * @param {Kind} kind
 * @param {Api.Hook} [hook]
 */
function actions(kind, hook) {
  if (!hook) return askButton("Set hook", () => hookForm(kind));
  const path = `/hooks/${kind.name}`;
  return [
    askButton("Edit", () => hookForm(kind, hook)),
    hook.url !== null &&
      dangerButton("Replace secret", {
        title: `Replace the secret of “${kind.title}”?`,
        text: `The hook fails until your receiver has the new secret. ${kind.risk}`,
        send: () => send("PUT", path, { url: hook.url, rotate_secret: true }),
        secret: signingSecret,
      }),
    dangerButton("Remove", {
      title: `Remove the hook “${kind.title}”?`,
      text: `Aegis stops asking ${hook.url ?? hook.function_arn}.`,
      send: () => send("DELETE", path),
      done: "The hook is removed.",
    }),
  ];
}

/** @param {Api.Hook} hook */
function hookFacts({ url, function_arn, updated_at, last_failure: failure, users_moved }) {
  return facts([
    [url ? "URL" : "Function", h("code", "", url ?? function_arn)],
    ["Set", time(updated_at)],
    [
      "Last failure",
      failure && twoLines(failure.reason, [exactTime(failure.at), ", request ", h("code", "", failure.request_id)]),
    ],
    typeof users_moved === "number" && ["Users moved", users_moved.toLocaleString()],
  ]);
}

/** @param {Api.Hook[]} hooks those that are set */
export function hookSections(hooks) {
  return HOOKS.map((kind) => {
    const hook = hooks.find(({ name }) => name === kind.name);
    const text = [hook ? badge("Set", "good") : badge("Not set"), " ", kind.text];
    const about = { text, actions: isSuperAdmin() && actions(kind, hook) };
    return section(`Hook: ${kind.title}`, about, hook && hookFacts(hook));
  });
}
