// A mock of AWS's STS on loopback. It checks each signature against the one that AWS's own signer makes.
import { createHash, createHmac } from "node:crypto";
import { SignatureV4 } from "@smithy/signature-v4";
import { sharedMockServer } from "./mock-server.ts";

export const AWS_KEY = { accessKeyId: "MADEUPLONGLIVEDKEYID", secretAccessKey: "made/up+long-lived-secret" };
export const ROLE = "arn:aws:iam::000000000000:role/deploy";

class Sha256 {
  constructor(secret) {
    this.hash = secret ? createHmac("sha256", secret) : createHash("sha256");
  }
  update(data) {
    this.hash.update(data);
  }
  async digest() {
    return this.hash.digest();
  }
}

/** Whether the request is signed with these credentials. */
export async function isSignedWith(credentials, { method, url, headers, body }) {
  const [, region, service, names] = /\/(\S+?)\/(\w+)\/aws4_request, SignedHeaders=([^,]+)/.exec(
    headers.authorization.split(/\/\d{8}/)[1],
  );
  const signer = new SignatureV4({ credentials, region, service, sha256: Sha256, applyChecksum: false });
  const signedHeaders = Object.fromEntries(names.split(";").map((name) => [name, headers[name]]));
  const signingDate = new Date(headers["x-amz-date"].replace(/(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)/, "$1-$2-$3T$4:$5:"));
  const signed = await signer.sign(
    { method, path: url, query: {}, headers: signedHeaders, body: String(body) },
    { signingDate },
  );
  return signed.headers.authorization === headers.authorization;
}

/** `sts.issued` lists the credentials that it has given out. They follow the vault's clock. */
export function sharedSts(vault) {
  const issued = [];
  const server = sharedMockServer(async (call, response) => {
    if (!(await isSignedWith(AWS_KEY, call))) {
      const error = `<Code>SignatureDoesNotMatch</Code><Message>Check the key ${AWS_KEY.accessKeyId}.</Message>`;
      return response.writeHead(403).end(`<ErrorResponse><Error>${error}</Error></ErrorResponse>`);
    }
    const n = issued.length + 1;
    const credentials = {
      accessKeyId: `TEMPORARYKEYID${n}`,
      secretAccessKey: `temporary/secret+${n}`,
      sessionToken: `session-token-${n}=`,
    };
    issued.push(credentials);
    const seconds = Number(new URLSearchParams(String(call.body)).get("DurationSeconds"));
    response.end(`<AssumeRoleResponse><AssumeRoleResult><Credentials>
      <AccessKeyId>${credentials.accessKeyId}</AccessKeyId>
      <SecretAccessKey>${credentials.secretAccessKey}</SecretAccessKey>
      <SessionToken>${credentials.sessionToken}</SessionToken>
      <Expiration>${new Date((vault.clock.now + seconds) * 1000).toISOString()}</Expiration>
    </Credentials></AssumeRoleResult></AssumeRoleResponse>`);
  });
  return Object.assign(server, { issued });
}
