import { systemClock } from "../vault/lifecycle/open.ts";
import { DEFAULT_DATA, hostOptions } from "./options.ts";
import { startServer } from "./server.ts";
import { stopRequested } from "./shutdown.ts";

/** `covault serve`: runs the vault until it is told to stop. */
export async function runServer(given: Parameters<typeof hostOptions>[0]): Promise<void> {
  const stop = stopRequested();
  const options = hostOptions(given, DEFAULT_DATA);
  // Only the build provides this module. Imported late, it lets `npm run docs` load the commands without it.
  const { default: consoleFiles } = await import("covault:console");
  const server = await startServer({ ...options, env: process.env, consoleFiles, clock: systemClock });
  console.log(server.greeting);
  await stop;
  await server.stop();
}
