// Gets the vault a database from Turso's Platform API. The API token stays on this machine, and is not stored.

import { callTurso, onceStarted, TURSO_API_URL, type TursoApi, tursoProvider } from "../../src/hosted/providers.ts";
import { Database } from "../../src/store/database.ts";
import { type RemoteDatabase, remoteConnector } from "../../src/store/drivers/remote.ts";
import { badSetting, setting } from "../../src/vault/core/config.ts";
import { storedVaultKey } from "../../src/vault/lifecycle/open.ts";
import { choose, type Deployment } from "./deployment.ts";

const DEFAULT_GROUP = "default";

/** Creates the database, unless an earlier deploy did, and waits until it answers. */
export async function tursoDatabase(
  deployment: Deployment,
  token: string,
  defaultName: string,
): Promise<RemoteDatabase> {
  const { env, say } = deployment;
  const name = setting(env, "TURSO_DATABASE") ?? defaultName;
  if (!/^[a-z\d-]{1,64}$/.test(name)) {
    throw badSetting("TURSO_DATABASE", "must be at most 64 lower-case letters, digits and dashes.");
  }
  const turso = { api: setting(env, "TURSO_API_URL") ?? TURSO_API_URL, token };
  const organization = setting(env, "TURSO_ORGANIZATION") ?? (await pickOrganization(deployment, turso));
  const group = await requireGroup(deployment, turso, organization);
  const provider = tursoProvider({ ...turso, organization, group });

  const existing = await provider.find(name);
  say(`${existing ? "Using" : "Creating"} the Turso database ${name}, in ${organization}.`);
  const database = existing ?? (await provider.create(name));
  await onceStarted(() => storedVaultKey(new Database(remoteConnector(database))));
  return database;
}

interface Organization {
  slug: string;
  name: string;
}

async function pickOrganization(deployment: Deployment, turso: TursoApi): Promise<string> {
  const reply = await callTurso<{ organizations: Organization[] }>(turso, {
    step: "list the organizations",
    method: "GET",
    path: "organizations",
  });
  // Turso's reference shows a bare list here, and its own client expects an object.
  const organizations: Organization[] = Array.isArray(reply) ? reply : (reply.organizations ?? []);
  const choices = organizations.map(({ slug, name }) => ({ value: slug, label: name }));
  return choose(deployment, "TURSO_ORGANIZATION", "Turso organization", choices);
}

/** Every database is in a group, which says where it is kept. A new account may have none. */
async function requireGroup(deployment: Deployment, turso: TursoApi, organization: string): Promise<string> {
  const path = `organizations/${encodeURIComponent(organization)}/groups`;
  type Reply = { groups: { name: string; locations?: string[] }[] | null };
  const groups = (await callTurso<Reply>(turso, { step: "list the groups", method: "GET", path })).groups ?? [];

  const choices = groups.map(({ name, locations }) => ({ value: name, label: String(locations ?? "") }));
  const name =
    setting(deployment.env, "TURSO_GROUP") ??
    (groups.length === 0 ? DEFAULT_GROUP : await choose(deployment, "TURSO_GROUP", "Turso group", choices));
  const group = groups.find((known) => known.name === name);
  if (!group) {
    const location = setting(deployment.env, "TURSO_LOCATION") ?? (await pickLocation(deployment, turso));
    await callTurso(turso, { step: "create a group", method: "POST", path, body: { name, location } });
  } else if ((group.locations?.length ?? 1) > 1) {
    const danger = `The group ${name} has replicas, and a revoked token can go on reading from one.`;
    throw badSetting("TURSO_GROUP", `must name a group with one location. ${danger}`);
  }
  return name;
}

async function pickLocation(deployment: Deployment, turso: TursoApi): Promise<string> {
  const { locations = {} } = await callTurso<{ locations: Record<string, string> }>(turso, {
    step: "list its locations",
    method: "GET",
    path: "locations",
  });
  const choices = Object.entries(locations).map(([value, label]) => ({ value, label }));
  return choose(deployment, "TURSO_LOCATION", "location for the database", choices);
}
