import consoleFiles from "covault:console";
import { systemClock } from "../vault/open.ts";
import { parseHostOptions } from "./options.ts";
import { startServer } from "./server.ts";
import { stopRequested } from "./shutdown.ts";

/** `covault serve`: runs the vault until it is told to stop. */
export async function serve(args: string[]): Promise<void> {
  const stop = stopRequested();
  const options = parseHostOptions(args, ".covault");
  const server = await startServer({ ...options, env: process.env, consoleFiles, clock: systemClock });
  console.log(server.greeting);
  await stop;
  await server.stop();
}
