// Runs the oidc-provider package over HTTPS for one client, and prints what it does.
// Usage: node openid-provider.mjs PORT GATE_URL CERT_FILE KEY_FILE
import { generateKeyPairSync } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import Provider from "oidc-provider";

const [port, gate, certFile, keyFile] = process.argv.slice(2);
const removed = new Set();
const page = (body) => `<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,">${body}`;

const provider = new Provider(`https://127.0.0.1:${port}`, {
  clients: [{
    client_id: "dash",
    client_secret: "client secret/+",
    grant_types: ["authorization_code", "refresh_token", "client_credentials"],
    redirect_uris: [`${gate}/auth/callback`],
    post_logout_redirect_uris: [`${gate}/login`],
    backchannel_logout_uri: `${gate}/auth/backchannel-logout/oidc`,
    backchannel_logout_session_required: true,
  }],
  jwks: { keys: [generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" })] },
  cookies: { keys: ["for tests only"] },
  claims: { email: ["email", "email_verified"], profile: ["name"], groups: ["groups"] },
  issueRefreshToken: () => true,
  rotateRefreshToken: true,
  findAccount: (_, id) => removed.has(id) ? undefined : {
    accountId: id,
    claims: () => ({ sub: id, email: `${id}@example.com`, email_verified: true, name: id.toUpperCase(), groups: ["ops"] }),
  },
  features: {
    devInteractions: { enabled: false },
    revocation: { enabled: true },
    backchannelLogout: { enabled: true },
    clientCredentials: { enabled: true },
    resourceIndicators: { getResourceServerInfo: () => ({ scope: "read", accessTokenFormat: "jwt" }) },
    rpInitiatedLogout: {
      logoutSource(ctx, form) {
        ctx.body = page(`${form}<button form="op.logoutForm" name="logout" value="yes">Leave the provider</button>`);
      },
      postLogoutSuccessSource(ctx) { ctx.body = page("Left the provider"); },
    },
  },
});
provider.on("grant.success", (ctx) => console.log("granted", ctx.oidc.params.grant_type));
provider.on("refresh_token.consumed", () => console.log("rotated"));
provider.on("grant.error", (_, error) => console.log("refused", error.error_detail));
provider.on("backchannel.success", () => console.log("told the client"));

async function interact(request, response, name) {
  if (name === "nobody") return provider.interactionFinished(request, response, { error: "access_denied", error_description: "You said no" });
  if (!name) return response.setHeader("Content-Type", "text/html").end(page(`<form><input name="person"></form>`));
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId: name, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  return provider.interactionFinished(request, response, { login: { accountId: name }, consent: { grantId: await grant.save() } });
}

const handle = provider.callback();
createServer({ cert: readFileSync(certFile), key: readFileSync(keyFile) }, (request, response) => {
  const url = new URL(request.url, "https://host");
  if (url.pathname.startsWith("/interaction/")) return interact(request, response, url.searchParams.get("person"));
  if (url.pathname === "/remove") return removed.add(url.searchParams.get("person")), response.end();
  if (url.pathname === "/token/revocation") response.on("finish", () => console.log("revocation", response.statusCode));
  return handle(request, response);
}).listen(port, "127.0.0.1");
