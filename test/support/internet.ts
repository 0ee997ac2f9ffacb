import { once } from "node:events";
import { readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import https from "node:https";
import { connect, isIP } from "node:net";
import tls from "node:tls";
import { afterAll, beforeAll, beforeEach, vi } from "vitest";
import { makeCertificates } from "./certificates.ts";
import { temporaryFolder } from "./hosts.ts";

/** `answer` is Node's own request handler. `env` has the variables of a user whose network this is. */
export function sharedInternet(names, answer) {
  const internet = { tunnels: [], seen: [] };
  const sockets = new Set();
  let stop;

  beforeAll(async () => {
    const folder = temporaryFolder();
    const { root, cert, key } = makeCertificates(folder, names);
    const server = https.createServer({ cert, key }, (request, response) => {
      internet.seen.push({ method: request.method, url: request.url, headers: request.headers });
      answer(request, response);
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    const { port } = server.address();

    const proxy = createServer((_, response) => response.writeHead(502).end());
    proxy.on("connect", ({ url }, client) => {
      internet.tunnels.push(url);
      sockets.add(client.on("error", () => undefined));
      if (!names.some((name) => url === `${name}:443`)) return client.end("HTTP/1.1 403 Forbidden\r\n\r\n");
      client.write("HTTP/1.1 200 OK\r\n\r\n");
      const real = connect(port, "127.0.0.1").on("error", () => client.destroy());
      client.pipe(real).pipe(client);
    });
    await once(proxy.listen(0, "127.0.0.1"), "listening");

    const ca = readFileSync(root);
    const redirect = vi
      .spyOn(https.Agent.prototype, "createConnection")
      .mockImplementation(({ host }) =>
        tls.connect({ host: "127.0.0.1", port, servername: isIP(host) ? "" : host, ca }),
      );

    const proxyUrl = `http://127.0.0.1:${proxy.address().port}`;
    const roots = { SSL_CERT_FILE: root, NODE_EXTRA_CA_CERTS: root, CURL_CA_BUNDLE: "", REQUESTS_CA_BUNDLE: "" };
    const env = { https_proxy: proxyUrl, HTTPS_PROXY: proxyUrl, ...roots, GIT_SSL_CAINFO: root };
    Object.assign(internet, { server, port, root, env });
    stop = () => {
      redirect.mockRestore();
      for (const socket of sockets) socket.destroy();
      for (const one of [server, proxy]) one.close().closeAllConnections();
      rmSync(folder, { recursive: true });
    };
  });
  beforeEach(() => {
    internet.tunnels.length = 0;
    internet.seen.length = 0;
  });
  afterAll(() => stop());
  return internet;
}
