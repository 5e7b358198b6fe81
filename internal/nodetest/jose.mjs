// An independent implementation of JWTs.
//   verify JWKS_URL ISSUER AUDIENCE TOKEN   prints the claims
//   sign ALGORITHM CLAIMS                   prints a token, and then its public key
import * as jose from "jose";

const [command, ...args] = process.argv.slice(2);
if (command === "verify") {
  const [url, issuer, audience, token] = args;
  const keys = jose.createRemoteJWKSet(new URL(url));
  const { payload } = await jose.jwtVerify(token, keys, { issuer, audience, algorithms: ["RS256"], typ: "JWT" });
  console.log(JSON.stringify(payload));
} else {
  const [alg, claims] = args;
  const { publicKey, privateKey } = await jose.generateKeyPair(alg);
  console.log(await new jose.SignJWT(JSON.parse(claims)).setProtectedHeader({ alg }).setIssuedAt().setExpirationTime("5m").sign(privateKey));
  console.log(await jose.exportSPKI(publicKey));
}
