// Ory Polis's library on its in-memory store, behind a bare HTTP server with the bridge's paths.
// usage: node polis.mjs PORT

import { generateKeyPairSync } from "node:crypto";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import jackson from "@boxyhq/saml-jackson";

const port = Number(process.argv[2]);
const url = `http://127.0.0.1:${port}`;
const keys = generateKeyPairSync("rsa", { modulusLength: 2048 });
const encoded = (key, type) => Buffer.from(key.export({ type, format: "pem" })).toString("base64");

const { connectionAPIController, oauthController, oidcDiscoveryController } = await jackson.controllers({
  externalUrl: url,
  samlPath: "/saml/acs",
  samlAudience: `${url}/saml`,
  noAnalytics: true,
  db: { engine: "mem" },
  openid: {
    jwsAlg: "RS256",
    jwtSigningKeys: { private: encoded(keys.privateKey, "pkcs8"), public: encoded(keys.publicKey, "spki") },
  },
});

const form = async (request) => Object.fromEntries(new URLSearchParams(await text(request)));
const routes = {
  "/readyz": async () => ({}),
  "/.well-known/jwks.json": () => oidcDiscoveryController.jwks(),
  "/connections": async (request) => connectionAPIController.createSAMLConnection(JSON.parse(await text(request))),
  "/oauth/authorize": (_, query) => oauthController.authorize(Object.fromEntries(query)),
  "/saml/acs": async (request) => oauthController.samlResponse(await form(request)),
  "/oauth/token": async (request) => oauthController.token(await form(request), request.headers.authorization),
};

createServer(async (request, response) => {
  const { pathname, searchParams } = new URL(request.url, url);
  try {
    const result = await routes[pathname](request, searchParams);
    if (result.redirect_url) response.writeHead(303, { location: result.redirect_url }).end();
    else response.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify(result));
  } catch (error) {
    response.writeHead(500).end(String(error));
  }
}).listen(port, "127.0.0.1").keepAliveTimeout = 0;
