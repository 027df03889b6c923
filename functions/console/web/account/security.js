import { ApiError, accepted, attempt, leave, withQuery } from "../core/api.js";
import { h } from "../core/dom.js";
import { replacingSession } from "../core/live.js";
import { CAME_FROM, href } from "../core/router.js";
import { loadMe, me, tenantName } from "../core/session.js";
import { askButton, header, redrawn, section } from "../ui/parts.js";
import { authenticator } from "./authenticator.js";
import { confinementNote } from "./confinement.js";
import { passkeys } from "./passkeys.js";
import { ownProfile } from "./profile.js";

/** The pages that send someone here only for a second factor. */
const WAITING_SIGN_IN = /^\/oauth\/(authorize|device)\?/;

/** @param {Ui.Values} values */
async function changePassword({ again, ...passwords }) {
  const refuse = (/** @type {Record<string, string>} */ fields) =>
    new ApiError(400, { detail: "Check the marked field.", fields });
  if (again !== passwords.new_password) throw refuse({ again: "is not the same as the new password" });
  // With the session known to be live, a 401 means a wrong password. Sending it again would count as a second guess.
  await loadMe();
  const response = await replacingSession(attempt("POST", "/auth/change-password", passwords));
  if (response.status === 401) throw refuse({ current_password: "is not your password" });
  await accepted(response);
}

function password() {
  if (!me.has_password) return section("Password", { text: "Your account has none. You sign in another way." });
  const actions = askButton("Change password", () => ({
    title: "Change your password",
    text: "You stay signed in here, and are signed out everywhere else.",
    fields: [
      {
        name: "current_password",
        label: "Current password",
        type: "password",
        required: true,
        autocomplete: "current-password",
      },
      { name: "new_password", label: "New password", type: "password", required: true, autocomplete: "new-password" },
      {
        name: "again",
        label: "Repeat the new password",
        type: "password",
        required: true,
        autocomplete: "new-password",
      },
    ],
    verb: "Change password",
    send: changePassword,
    done: "Your password is changed.",
  }));
  return section("Password", { text: "Changing it ends all your other sessions.", actions });
}

export default async function security() {
  const owedFactor = me.restriction !== null;
  // An app, or another tenant than this one, may require it. Neither restricts the session here.
  const awaited = !me.mfa_enabled && WAITING_SIGN_IN.test(CAME_FROM.next ?? "");
  // The sign-in pages check `next`, so that it cannot lead to another site.
  const onward = withQuery("/login/continue", { next: CAME_FROM.next ?? href("/") });
  async function load() {
    const { restriction, mfa_enabled } = await loadMe();
    return (owedFactor && restriction === null) || (awaited && mfa_enabled) ? leave(onward) : me;
  }
  const demand = `${tenantName(me.tenant_id)} requires two-step verification. Add an authenticator app or a passkey to go on.`;
  return [
    header("Sign-in and security", "How you prove that it is you."),
    owedFactor && h("p", "note warn", demand),
    !owedFactor && awaited && h("p", "note warn", "Add an authenticator app or a passkey to go on to the app."),
    confinementNote(),
    await redrawn(async () => me, ownProfile),
    password(),
    await redrawn(load, authenticator),
    passkeys(),
  ];
}
