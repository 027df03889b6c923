// Some changes by a platform admin count as the platform's word that an unproved account is its owner's.

import { h } from "../core/dom.js";
import { canEverywhere, tenantName } from "../core/session.js";

/** @param {Api.User} user */
export function holderName({ held_by, memberships }) {
  return memberships.find(({ tenant_id }) => tenant_id === held_by)?.tenant_name ?? tenantName(held_by);
}

/** @param {Api.User} user */
export function canVouchFor(user) {
  return canEverywhere("users.manage") && (user.held_by !== null || !user.email_verified);
}

/**
 * @param {Api.User} user
 * @param {string} change such as "Adding it to another tenant"
 */
export function vouchingNote(user, change) {
  return (
    canVouchFor(user) &&
    h(
      "p",
      "note warn",
      user.held_by === null
        ? "The owner of this address has not proved it. "
        : `${holderName(user)} stands behind this account, and may know how to sign in to it. `,
      `${change} vouches for its present password and second factors: whoever has them is taken for the person.`,
    )
  );
}
