// Who is signed in, what they may do, and which tenant the tab is looking at.

import { ApiError, actIn, get } from "./api.js";

/** The console and the account page each remember their own tenant. */
const REMEMBERED = `tenant:${location.pathname.split("/")[1]}`;

/** @type {Api.Me} */
export let me;
/** @type {string | null} */
export let chosenTenant = null;
/** @type {{id: string, name: string}[]} */
export let tenants = [];

export async function loadMe() {
  me = await get("/auth/me");
  return me;
}

/** @param {string | null} id */
function choose(id) {
  chosenTenant = id || null;
  actIn(chosenTenant);
  sessionStorage.setItem(REMEMBERED, id ?? "");
}

/** Gives false if the tenant in the URL is gone or out of reach, and the person's usual one is shown in its place. */
export async function openSession() {
  const named = new URLSearchParams(location.search).get("tenant");
  choose(named ?? sessionStorage.getItem(REMEMBERED));
  try {
    await loadMe();
    return true;
  } catch (error) {
    if (!chosenTenant || !(error instanceof ApiError) || ![400, 403].includes(error.status)) throw error;
    choose(null);
    await loadMe();
    return named === null;
  }
}

/** @param {boolean} everyTenant as many as the person may list, and not only those that this sign-in opens */
export async function loadTenants(everyTenant) {
  const open = me.tenants.filter(({ id, accepted, needs_sso }) => id === me.tenant_id || (accepted && !needs_sso));
  tenants = everyTenant && !mustNameTenants() ? (await get("/tenants", { limit: 200 })).items : open;
  if (everyTenant && chosenTenant && !tenants.some(({ id }) => id === chosenTenant)) {
    tenants.push(can("users.read") ? await get(`/tenants/${chosenTenant}`) : { id: chosenTenant, name: chosenTenant });
  }
}

/** @param {string} right such as `users.manage` */
export function can(right) {
  return me.permissions.includes(`tenant.${right}`) || canEverywhere(right);
}

/** @param {string} right */
export function canEverywhere(right) {
  return me.permissions.includes(`platform.${right}`);
}

/** A platform role may have any level and name, and as little as one of these permissions. */
export function isPlatform() {
  return me.permissions.some((permission) => /^platform\.[^:]+$/.test(permission));
}

/** For what no permission gives. No other role can have this name. */
export function isSuperAdmin() {
  return me.role === "super_admin";
}

/** A narrow platform role acts in every tenant, but cannot list them. */
export function mustNameTenants() {
  return isPlatform() && !canEverywhere("tenants.manage");
}

export function spansTenants() {
  return isPlatform() && !chosenTenant;
}

/** Whether the items of a list may belong to different tenants. */
export function mixesTenants() {
  return spansTenants() && (tenants.length > 1 || mustNameTenants());
}

/** What narrows a list, or a new item, to the chosen tenant. */
export function scope() {
  return { tenant_id: chosenTenant };
}

/** @param {string | null} id */
export function tenantName(id) {
  return id === null ? "Platform" : ([...tenants, ...me.tenants].find((tenant) => tenant.id === id)?.name ?? id);
}
