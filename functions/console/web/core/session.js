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
/** Whether the platform has more tenants than the one page that `tenants` holds. */
let moreTenants = false;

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

/**
 * Gives false if the tenant is gone or out of reach.
 * @param {string | null} id
 */
async function enter(id) {
  choose(id);
  try {
    await loadMe();
    return true;
  } catch (error) {
    if (!chosenTenant || !(error instanceof ApiError) || ![400, 403].includes(error.status)) throw error;
    return false;
  }
}

/** The person's own tenants that this sign-in opens. */
function openTenants() {
  return me.tenants.filter(({ id, accepted, needs_sso }) => id === me.tenant_id || (accepted && !needs_sso));
}

export function managedTenants() {
  return openTenants().filter(({ manages }) => manages);
}

async function enterManagedTenant() {
  const managed = managedTenants();
  if (isPlatform() || managed.length === 0 || managed.some(({ id }) => id === me.tenant_id)) return;
  for (const { id } of managed) {
    // A second factor is something that the person can supply. A suspended tenant is passed over.
    if ((await enter(id)) && (me.restriction === null || me.restriction.startsWith("MFA_"))) return;
  }
  await enter(null);
}

/**
 * Gives false if the tenant in the URL is gone or out of reach, and the person's usual one is shown in its place.
 * @param {boolean} toManage the usual one is then a tenant that they manage
 */
export async function openSession(toManage) {
  const named = new URLSearchParams(location.search).get("tenant");
  const entered = await enter(named ?? sessionStorage.getItem(REMEMBERED));
  if (!entered) await enter(null);
  if (toManage && !(named && entered)) await enterManagedTenant();
  return entered || named === null;
}

/** @param {boolean} everyTenant the first page of the platform's, and not only those that this sign-in opens */
export async function loadTenants(everyTenant) {
  /** @type {Api.Page<Api.Tenant> | null} */
  const page = everyTenant && !mustNameTenants() ? await get("/tenants", { limit: 200 }) : null;
  tenants = page?.items ?? openTenants();
  moreTenants = Boolean(page?.next_cursor);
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

/** Owners appoint and remove each other, although none is above another. */
export function isOwner() {
  return me.role === "tenant_owner";
}

/** A narrow platform role acts in every tenant, but cannot list them. */
export function mustNameTenants() {
  return isPlatform() && !canEverywhere("tenants.manage");
}

/** Whether a choice among `tenants` would leave some out, so that an id must be typed. */
export function typesTenants() {
  return moreTenants || mustNameTenants();
}

export function spansTenants() {
  return isPlatform() && !chosenTenant;
}

/** Whether the items of a list may belong to different tenants. */
export function mixesTenants() {
  return spansTenants() && (tenants.length > 1 || typesTenants());
}

/** What narrows a list, or a new item, to the chosen tenant. */
export function scope() {
  return { tenant_id: chosenTenant };
}

/** @param {string | null} id */
export function tenantName(id) {
  return id === null ? "Platform" : ([...tenants, ...me.tenants].find((tenant) => tenant.id === id)?.name ?? id);
}
