// Every command by name, in the order of `covault --help` and the reference. Run `npm run docs` after a change.
// This file loads all of them, so a command imports what is heavy, such as the server, only when it runs.

import { doctor } from "../doctor/command.ts";
import type { Command } from "../framework/command.ts";
import { init, set } from "../init/command.ts";
import { run } from "../run/command.ts";
import { scan } from "../scan/command.ts";
import { AGENT_COMMANDS } from "./agent.ts";
import { AUDIT_COMMANDS } from "./audit.ts";
import { backup, restore } from "./backup/command.ts";
import { call } from "./call.ts";
import { entryBroker } from "./entry/broker.ts";
import { entryCanary, entryDelete, entryScopes, entrySet, entryUnused } from "./entry/edit.ts";
import { entrySsh } from "./entry/ssh.ts";
import { entryTry } from "./entry/try.ts";
import { agentExposure, agentOffboard } from "./exposure.ts";
import { HOSTED_COMMANDS } from "./hosted.ts";
import { IDENTITY_COMMANDS } from "./identity.ts";
import { importFile } from "./import/command.ts";
import { inject } from "./inject.ts";
import { INVITE_COMMANDS } from "./invite.ts";
import { leaks } from "./leaks.ts";
import { LEASE_COMMANDS } from "./lease.ts";
import { login, logout, register } from "./login.ts";
import { mcp } from "./mcp.ts";
import { PROFILE_COMMANDS } from "./profile.ts";
import { get, list, search, totp, whoami } from "./read.ts";
import { request } from "./request.ts";
import { rotateKey } from "./rotate-key.ts";
import { serve } from "./serve.ts";
import { WEBHOOK_COMMANDS } from "./webhook.ts";

export interface Section {
  title: string;
  /** Something that holds for the whole section. */
  remark?: string;
  commands: Record<string, Command>;
}

export const SECTIONS: readonly Section[] = [
  {
    title: "Use secrets",
    commands: { run, set, inject, list, search, get, totp, call, request, mcp },
  },
  {
    title: "Connect",
    commands: { init, login, register, whoami, logout, ...PROFILE_COMMANDS },
  },
  {
    title: "Check",
    commands: { scan, doctor },
  },
  {
    title: "Administer",
    remark: "a change is parked until someone taps for it in the console",
    commands: {
      ...AGENT_COMMANDS,
      "agent offboard": agentOffboard,
      "agent exposure": agentExposure,
      leaks,
      "entry set": entrySet,
      "entry delete": entryDelete,
      "entry scopes": entryScopes,
      "entry broker": entryBroker,
      "entry ssh": entrySsh,
      "entry try": entryTry,
      "entry canary": entryCanary,
      "entry unused": entryUnused,
      import: importFile,
      ...LEASE_COMMANDS,
      ...IDENTITY_COMMANDS,
      ...INVITE_COMMANDS,
      ...WEBHOOK_COMMANDS,
      ...AUDIT_COMMANDS,
    },
  },
  {
    title: "Operate",
    commands: { serve, backup, restore, "rotate-key": rotateKey },
  },
  {
    title: "Host many vaults",
    commands: HOSTED_COMMANDS,
  },
];
