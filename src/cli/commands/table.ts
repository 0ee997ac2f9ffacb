// Every command by name, in the order of `covault --help` and the reference. Run `npm run docs` after a change.
// This file loads all of them, so a command imports what is heavy, such as the server, only when it runs.
import { doctor } from "../doctor/command.ts";
import type { Command } from "../framework/command.ts";
import { init } from "../init/command.ts";
import { run } from "../run/command.ts";
import { scan } from "../scan/command.ts";
import { agentCreate, agentDelete, agentList, agentLock, agentRotate, agentSet, agentUnlock } from "./agent.ts";
import { auditExport, auditList, auditVerify } from "./audit.ts";
import { backup, restore } from "./backup/command.ts";
import { call } from "./call.ts";
import { entryBroker } from "./entry/broker.ts";
import { entryCanary, entryDelete, entryScopes, entrySet, entryUnused } from "./entry/edit.ts";
import { entryTry } from "./entry/try.ts";
import { agentExposure, agentOffboard } from "./exposure.ts";
import {
  hostedAccountCreate,
  hostedAccountList,
  hostedAccountResume,
  hostedAccountRotate,
  hostedAccountSuspend,
  hostedAccountTier,
  hostedUsage,
  hostedVaultCreate,
  hostedVaultDelete,
  hostedVaultLink,
  hostedVaultRestore,
} from "./hosted.ts";
import { identityCreate, identityDelete, identityList } from "./identity.ts";
import { importFile } from "./import/command.ts";
import { inject } from "./inject.ts";
import { inviteList, inviteRevoke } from "./invite.ts";
import { leaks } from "./leaks.ts";
import { leaseList, leaseRevoke } from "./lease.ts";
import { login, logout, register } from "./login.ts";
import { mcp } from "./mcp.ts";
import { profileList, profileUse } from "./profile.ts";
import { get, list, search, totp, whoami } from "./read.ts";
import { request } from "./request.ts";
import { rotateKey } from "./rotate-key.ts";
import { serve } from "./serve.ts";
import {
  webhookCreate,
  webhookDelete,
  webhookDeliveries,
  webhookList,
  webhookRedeliver,
  webhookTest,
} from "./webhook.ts";

export interface Section {
  title: string;
  /** Something that holds for the whole section. */
  remark?: string;
  commands: Record<string, Command>;
}

export const SECTIONS: readonly Section[] = [
  {
    title: "Use secrets",
    commands: { run, inject, list, search, get, totp, call, request, mcp },
  },
  {
    title: "Connect",
    commands: { init, login, register, whoami, logout, "profile list": profileList, "profile use": profileUse },
  },
  {
    title: "Check",
    commands: { scan, doctor },
  },
  {
    title: "Administer",
    remark: "a change is parked until someone taps for it in the console",
    commands: {
      "agent list": agentList,
      "agent create": agentCreate,
      "agent set": agentSet,
      "agent lock": agentLock,
      "agent unlock": agentUnlock,
      "agent rotate": agentRotate,
      "agent delete": agentDelete,
      "agent offboard": agentOffboard,
      "agent exposure": agentExposure,
      leaks,
      "entry set": entrySet,
      "entry delete": entryDelete,
      "entry scopes": entryScopes,
      "entry broker": entryBroker,
      "entry try": entryTry,
      "entry canary": entryCanary,
      "entry unused": entryUnused,
      import: importFile,
      "lease list": leaseList,
      "lease revoke": leaseRevoke,
      "identity create": identityCreate,
      "identity list": identityList,
      "identity delete": identityDelete,
      "invite list": inviteList,
      "invite revoke": inviteRevoke,
      "webhook create": webhookCreate,
      "webhook list": webhookList,
      "webhook test": webhookTest,
      "webhook delete": webhookDelete,
      "webhook deliveries": webhookDeliveries,
      "webhook redeliver": webhookRedeliver,
      "audit list": auditList,
      "audit export": auditExport,
      "audit verify": auditVerify,
    },
  },
  {
    title: "Operate",
    commands: { serve, backup, restore, "rotate-key": rotateKey },
  },
  {
    title: "Host many vaults",
    commands: {
      "hosted account create": hostedAccountCreate,
      "hosted account list": hostedAccountList,
      "hosted usage": hostedUsage,
      "hosted account tier": hostedAccountTier,
      "hosted account rotate": hostedAccountRotate,
      "hosted account suspend": hostedAccountSuspend,
      "hosted account resume": hostedAccountResume,
      "hosted vault create": hostedVaultCreate,
      "hosted vault link": hostedVaultLink,
      "hosted vault delete": hostedVaultDelete,
      "hosted vault restore": hostedVaultRestore,
    },
  },
];
