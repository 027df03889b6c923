// An MCP server that takes Aegis's access tokens. Its one tool says who is calling.

import { InvalidTokenError } from "@modelcontextprotocol/sdk/server/auth/errors.js";
import { requireBearerAuth } from "@modelcontextprotocol/sdk/server/auth/middleware/bearerAuth.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import express from "express";
import { createRemoteJWKSet, jwtVerify } from "jose";
import { serveOtherSite } from "../../support/other-site.js";

const METADATA = "/.well-known/oauth-protected-resource/mcp";

export async function startMcpServer(issuer) {
  const app = express();
  const { url, stop } = await serveOtherSite(app);
  const resource = `${url}/mcp`;
  const keys = createRemoteJWKSet(new URL(`${issuer}/.well-known/jwks.json`), { timeoutDuration: 30_000 });

  async function verifyAccessToken(token) {
    const { payload } = await jwtVerify(token, keys, { issuer, audience: resource }).catch((error) => {
      throw new InvalidTokenError(error.claim ?? error.code);
    });
    if (payload.type !== "access") throw new InvalidTokenError("type");
    return { token, clientId: payload.client_id, scopes: payload.scope.split(" "), expiresAt: payload.exp, extra: payload };
  }

  app.get(METADATA, (_, response) => response.json({ resource, authorization_servers: [issuer] }));
  app.use("/mcp", requireBearerAuth({ verifier: { verifyAccessToken }, resourceMetadataUrl: url + METADATA }));
  app.get("/mcp", (_, response) => response.sendStatus(405));
  app.post("/mcp", async (request, response) => {
    const server = new McpServer({ name: "Notes", version: "1" });
    server.registerTool("whoami", {}, ({ authInfo }) => ({ content: [{ type: "text", text: JSON.stringify(authInfo.extra) }] }));
    const transport = new StreamableHTTPServerTransport({ enableJsonResponse: true });
    await server.connect(transport);
    await transport.handleRequest(request, response);
  });
  return { resource, stop };
}
