// What one tenant stands behind counts in that tenant alone. These say so.

import { h } from "../core/dom.js";
import { me, tenantName } from "../core/session.js";
import { badge, mailedSignInLink } from "../ui/parts.js";

export function confinementNote() {
  return (
    me.confined_to !== null &&
    h(
      "p",
      "note plain",
      `This sign-in counts only in ${tenantName(me.confined_to)}, because that tenant provided it. `,
      `To go further, show that ${me.email} is yours: `,
      mailedSignInLink("sign in by e-mailed link"),
      ".",
    )
  );
}

/** @param {{confined_to: string | null}} wayIn a passkey or a linked identity */
export function confinementBadge({ confined_to }) {
  if (confined_to === null) return null;
  const name = me.tenants.find(({ id }) => id === confined_to)?.name ?? "one other tenant";
  return [" ", badge(`Only in ${name}`)];
}
