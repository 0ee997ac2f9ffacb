// The benchmark borrows the tests' software key and drivers, which have no types. kit.d.ts gives them some.

export { Api } from "../test/support/api.ts";
export { makeCertificates } from "../test/support/certificates.ts";
export { startProxy } from "../test/support/database-proxy.ts";
export { GIT_ENV, gitOk, startGitServer } from "../test/support/git-server.ts";
export { sshKeygen, startPostgres, startSshd } from "../test/support/login-servers.ts";
