// A backend on the types that openapi-typescript makes of docs/openapi.json. typed-client.test.js compiles and runs it.

import createClient from "openapi-fetch";
import type { components, paths } from "./aegis.js";

type Api = ReturnType<typeof connect>;
type ErrorCode = components["schemas"]["Error"]["error"];

export function connect(baseUrl: string, token?: string) {
  return createClient<paths>({ baseUrl, headers: token ? { authorization: `Bearer ${token}` } : {} });
}

function must<T>({ data, error }: { data?: T; error?: components["schemas"]["Error"] }): T {
  if (data === undefined) throw new Error(`${error?.error}: ${error?.detail}`);
  return data;
}

export async function signIn(api: Api, email: string, password: string): Promise<string> {
  const answer = must(await api.POST("/api/v1/auth/login", { body: { email, password } }));
  if (!("access_token" in answer)) throw new Error("a second factor is needed");
  return answer.access_token;
}

/** Makes a tenant with one user, and lists that tenant's users. */
export async function onboard(api: Api, email: string, password: string) {
  const tenant = must(await api.POST("/api/v1/tenants", { body: { name: "Acme" } }));
  const body = { email, password, tenant_id: tenant.id, given_name: "Zoë", attributes: { plan: "pro" } };
  must(await api.POST("/api/v1/users", { body }));
  const page = must(await api.GET("/api/v1/users", { params: { query: { tenant_id: tenant.id } } }));
  return { id: tenant.id, users: page.items.map(({ email, given_name, attributes }) => ({ email, given_name, attributes })) };
}

export async function actingIn(api: Api, tenant: string) {
  return must(await api.GET("/api/v1/auth/me", { params: { header: { "X-Tenant-Id": tenant } } })).tenant_id;
}

export async function secrets(api: Api, url: string): Promise<Record<string, string>> {
  const client = must(await api.POST("/api/v1/oauth/clients", { body: { name: "Job", grant_types: ["client_credentials"] } }));
  const path = { id: client.client_id };
  return {
    apiKey: must(await api.POST("/api/v1/api-keys", { body: { name: "Script" } })).key,
    serviceKey: must(await api.POST("/api/v1/auth/service-keys", { body: { name: "Service" } })).key,
    webhook: must(await api.POST("/api/v1/webhooks", { body: { url, events: ["user.deleted"] } })).secret,
    client: must(await api.POST("/api/v1/oauth/clients/{id}/secret", { params: { path } })).client_secret,
  };
}

export async function whyNoUser(api: Api, id: string): Promise<ErrorCode | undefined> {
  return (await api.GET("/api/v1/users/{id}", { params: { path: { id } } })).error?.error;
}

/** Never called. The compiler fails if it accepts any of these. */
export async function mistakes(api: Api) {
  // @ts-expect-error The body is required.
  await api.POST("/api/v1/tenants", {});
  // @ts-expect-error So is the name in it.
  await api.POST("/api/v1/tenants", { body: {} });
  // @ts-expect-error A tenant's id is text.
  await api.GET("/api/v1/users", { params: { header: { "X-Tenant-Id": 7 } } });
  // @ts-expect-error There is no such header.
  await api.GET("/api/v1/users", { params: { header: { "X-Tenant": "acme" } } });
  // @ts-expect-error There is no such code.
  if ((await api.GET("/api/v1/users")).error?.error === "not_fond") return;
  const { key } = must(await api.POST("/api/v1/api-keys", { body: { name: "Script" } }));
  // @ts-expect-error A new key is a string: not null, and not `any`.
  const absent: typeof key = null;
  return absent;
}
