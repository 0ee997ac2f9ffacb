export interface Caller {
  id: number;
  token: string;
}

export class Api {
  constructor(url: string);
  url: string;
  owner: Caller & { key: { origin: string } };
  setUp(code: string): Promise<Api>;
  signIn(): Promise<Caller>;
  tap(admin: Caller, request: object): Promise<Record<string, string>>;
  signed(method: string, path: string, body?: object): Promise<{ status: number }>;
  call<Body>(
    method: string,
    path: string,
    options: { token?: string; body?: object; headers?: Record<string, string> },
  ): Promise<{ status: number; body: Body }>;
}

export interface Proxy {
  url: string;
  trips: number;
  largestReply: number;
  beforeTrip(): unknown;
  stop(): void;
}

export function startProxy(target: string): Promise<Proxy>;

export const GIT_ENV: NodeJS.ProcessEnv;

export function gitOk(cwd: string, args: string[]): Promise<string>;

export interface GitServer {
  url: string;
  addRepository(name: string, files: Record<string, Uint8Array>): Promise<string>;
  stop(): void;
}

export function startGitServer(options: {
  password: string;
  otherwise?: import("node:http").RequestListener;
  tls?: { cert: Buffer; key: Buffer };
}): Promise<GitServer>;

export function makeCertificates(folder: string, names: string[]): { root: string; cert: Buffer; key: Buffer };

export function startPostgres(): Promise<{
  port: number;
  sql(text: string): string;
  find(program: string): string;
  stop(): Promise<void>;
}>;

export function sshKeygen(path: string): { path: string; privateKey: string; publicKey: string };

export function startSshd(): Promise<{
  port: number;
  hostKey: string;
  knownHost: string;
  authorize(publicKey: string): void;
  stop(): Promise<void>;
}>;
