// Checks responses with node-saml. validators.py describes the exchange.

import { createInterface } from "node:readline";
import { SAML } from "@node-saml/node-saml";

let saml;
for await (const line of createInterface({ input: process.stdin })) {
  const order = JSON.parse(line);
  if (!saml) {
    saml = new SAML({
      issuer: order.sp_entity_id,
      audience: order.sp_entity_id,
      callbackUrl: order.acs_url,
      idpIssuer: order.idp_entity_id,
      idpCert: order.idp_certificate,
      decryptionPvk: order.sp_key,
      wantAssertionsSigned: true,
      wantAuthnResponseSigned: true,
    });
    continue;
  }
  const start = performance.now();
  let name_id, error;
  try {
    for (let turn = 0; turn < order.times; turn++) {
      name_id = (await saml.validatePostResponseAsync({ SAMLResponse: order.response })).profile.nameID;
    }
  } catch (refusal) {
    error = String(refusal);
  }
  console.log(JSON.stringify({ name_id, error, ms: (performance.now() - start) / order.times }));
}
