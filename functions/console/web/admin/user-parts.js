// What the list of users and a user's own view share.

import { isOwner, isPlatform, me } from "../core/session.js";
import { badge } from "../ui/parts.js";

/**
 * A user's `role` is their platform role, or else that of a membership.
 * @param {Api.User} user
 */
export function hasPlatformRole({ role, level, memberships }) {
  return level > 0 && !memberships.some((held) => held.role === role && held.level === level);
}

/**
 * In all their tenants. No tenant manages the holder of a platform role, however low its level.
 * @param {Api.User} user
 */
export function isBelowMe(user) {
  return [user, ...user.memberships].every(({ level }) => level < me.level) && (isPlatform() || !hasPlatformRole(user));
}

/**
 * An owner may change the membership of any owner of the tenant, their own too, but not the account.
 * @param {Api.User} user
 */
export function ownsWithMe(user) {
  const owns = user.memberships.some(({ tenant_id, role }) => tenant_id === me.tenant_id && role === me.role);
  return isOwner() && owns && !hasPlatformRole(user);
}

/** @param {Api.User} user */
export function statusBadge(user) {
  if (user.status === "disabled") return badge("Disabled");
  if (user.locked_until) return badge("Locked", "bad");
  return user.must_change_password ? badge("Temporary password", "warn") : badge("Active", "good");
}

/** @type {Ui.Field} */
export const EMAIL = { name: "email", label: "E-mail address", required: true };

/** @type {Ui.Field} */
export const TEMPORARY_PASSWORD = {
  name: "password",
  label: "Temporary password",
  type: "password",
  autocomplete: "new-password",
  hint: "Leave it empty to have one made. It must be changed at the next sign-in.",
};

/** 96 random bits. The start gives it every class of character that a policy can ask for. */
function randomPassword() {
  const groups = [...crypto.getRandomValues(new Uint16Array(6))].map((group) => group.toString(16).padStart(4, "0"));
  return `Tmp1-${groups.join("-")}`;
}

/**
 * Sends a form that has TEMPORARY_PASSWORD, and shows the password once if it was made here.
 * @param {(values: Ui.Values) => Promise<Api.User>} save
 * @returns {Pick<Ui.Question, "send" | "secret">}
 */
export function withTemporaryPassword(save) {
  return {
    async send(values) {
      const made = values.password ? null : randomPassword();
      return { ...(await save({ ...values, password: values.password ?? made })), made };
    },
    secret: ({ email, made }) =>
      made && {
        title: "Temporary password",
        text: `Give it to ${email} by a safe route.`,
        values: [["Password", made]],
      },
  };
}
