// The person's own say in their memberships: yes to a tenant's claim, and leaving.

import { leave, send, withQuery } from "../core/api.js";
import { h } from "../core/dom.js";
import { href, inTenant, reframe } from "../core/router.js";
import { loadMe, loadTenants, me } from "../core/session.js";
import { table } from "../ui/list.js";
import {
  askButton, badge, dangerButton, emptyState, header, mailedSignInLink, redrawn, roleName, section, twoLines,
} from "../ui/parts.js";
import { confinementNote } from "./confinement.js";

/** @param {boolean} startsOver the page was drawn for a standing that the session no longer has */
async function catchUp(startsOver) {
  if (startsOver) return leave(inTenant("/tenants", ""));
  await loadMe();
  await loadTenants(false);
  reframe();
}

/** Only a sign-in of the person's own, at an address that they have proved, can say yes for them. */
function mayAccept() {
  return me.confined_to === null && me.email_verified;
}

/** @param {Api.MyTenant} tenant */
function acceptButton({ id, name, role }) {
  return askButton("Accept", () => ({
    title: `Join ${name}?`,
    text:
      `Your role there is ${roleName(role)}. Its administrators see your name and address, and its single sign-on can ` +
      "sign you in to it. While it is your only tenant, they can also set your password and address.",
    verb: "Accept",
    send: () => send("POST", `/auth/memberships/${id}/accept`).then(() => catchUp(me.restriction !== null)),
    done: `You are a member of ${name}.`,
  }));
}

/** @param {string} id */
async function resign(id) {
  await send("DELETE", `/auth/memberships/${id}`);
  if (id !== me.confined_to) return catchUp(id === me.tenant_id || me.restriction !== null);
  // This sign-in opens nothing any more.
  await send("POST", "/auth/logout");
  return leave("/login?notice=signed_out");
}

/** @param {Api.MyTenant} tenant */
function leaveButton({ id, name, accepted }) {
  const isUsed = accepted || id === me.tenant_id;
  const verb = isUsed ? "Leave" : "Decline";
  return dangerButton(verb, {
    title: `${verb} ${name}?`,
    text: [
      isUsed ? "You lose your role there, and the ways to sign in that count only there. " : "You get no role there. ",
      "To join later, you need to be asked again.",
      id === me.confined_to && " You will be signed out here.",
    ],
    send: () => resign(id),
    done: isUsed ? `You have left ${name}.` : `You have declined ${name}.`,
  });
}

/** @param {Api.MyTenant} tenant */
function status({ id, accepted, needs_sso }) {
  const signIn = withQuery("/login", { tenant_id: id, next: href("/tenants", { tenant: id }) });
  return twoLines(
    accepted ? badge("Member", "good") : badge("Not accepted", "warn"),
    (needs_sso && h("a", { href: signIn }, "Opens only with its single sign-on")) ||
      (!accepted && !mayAccept() && mailedSignInLink("To accept, sign in by e-mailed link")),
  );
}

function createLink() {
  const form = withQuery("/organisations/new", { next: href("/tenants") });
  return me.tenant_self_service && h("a", { class: "button", href: form }, "Create an organisation");
}

export function ownTenants() {
  return redrawn(loadMe, ({ tenants }) =>
    section(
      "Your tenants",
      { text: me.confined_to && "Any others show after a sign-in of your own.", actions: createLink() },
      tenants.length === 0
        ? emptyState("You belong to no tenant.")
        : table(
            {
              label: "Your tenants",
              columns: [
                ["Tenant", (tenant) => twoLines(tenant.name, null)],
                ["Role", (tenant) => roleName(tenant.role)],
                ["Status", status],
              ],
              actions: (tenant) => [!tenant.accepted && mayAccept() && acceptButton(tenant), leaveButton(tenant)],
            },
            tenants,
          ),
    ),
  );
}

export default async function tenantsView() {
  return [
    header("Tenants", "The organisations that you belong to, and those that ask you to join."),
    confinementNote(),
    await ownTenants(),
  ];
}
