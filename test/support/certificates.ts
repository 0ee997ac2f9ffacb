import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";

/** Returns the file of a new root, and a certificate from it for these names and 127.0.0.1, with its key. */
export function makeCertificates(folder, names) {
  function make(name, more) {
    const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}`;
    execFileSync("openssl", `${request} ${more}`.split(" "), { cwd: folder, stdio: "ignore" });
  }
  make("root", "-addext keyUsage=keyCertSign");
  const altNames = [...names.map((name) => `DNS:${name}`), "IP:127.0.0.1"].join(",");
  make("server", `-CA root -CAkey root.key -addext basicConstraints=CA:FALSE -addext subjectAltName=${altNames}`);
  const read = (name) => readFileSync(join(folder, name));
  return { root: join(folder, "root"), cert: read("server"), key: read("server.key") };
}
