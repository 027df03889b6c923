// Who is signed in, what they may do, and which tenant the tab is looking at.

import { ApiError, actIn, get } from "./api.js";

const PLATFORM_LEVEL = 80;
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

/** @param {boolean} everyTenant the platform's first 200, and not only those that this sign-in opens */
export async function loadTenants(everyTenant) {
  const open = me.tenants.filter(({ id, accepted, needs_sso }) => id === me.tenant_id || (accepted && !needs_sso));
  tenants = everyTenant ? (await get("/tenants", { limit: 200 })).items : open;
  if (everyTenant && chosenTenant && !tenants.some(({ id }) => id === chosenTenant)) {
    tenants.push(await get(`/tenants/${chosenTenant}`));
  }
}

/** @param {string} right such as `users.manage` */
export function can(right) {
  return me.permissions.includes(`tenant.${right}`) || me.permissions.includes(`platform.${right}`);
}

/** @param {{level: number}} holder */
export function isPlatform(holder = me) {
  return holder.level >= PLATFORM_LEVEL;
}

export function spansTenants() {
  return isPlatform() && !chosenTenant;
}

/** What narrows a list, or a new item, to the chosen tenant. */
export function scope() {
  return { tenant_id: chosenTenant };
}

/** @param {string | null} id */
export function tenantName(id) {
  return id === null ? "Platform" : ([...tenants, ...me.tenants].find((tenant) => tenant.id === id)?.name ?? id);
}
