// Runs random steps against a vault and against a small model of it. The two must agree on who may read
// what, and on what must be rotated. fast-check shrinks a failure to a short list of steps, and prints it.
//
// The seed is fixed, so every run is the same. To explore: MODEL_SEED=7 MODEL_RUNS=100 npm test -- model
import fc from "fast-check";
import { expect, test } from "vitest";
import { ok, sharedVault } from "../support/vault.ts";

const SEED = Number(process.env.MODEL_SEED ?? 1);
const RUNS = Number(process.env.MODEL_RUNS ?? 10);
const LEASE_SECONDS = 100;

const vault = sharedVault();

// The model. It holds each field's true value, even if the field is hardware-only, and the values that each agent knows.

const isActive = (agent) => !agent.locked && !agent.deleted;
const isSharedWith = (agent, entry) => agent.allAccess || entry.sharedWith.has(agent);
const hasLease = (agent, entry) => entry.leases.some((lease) => lease.agent === agent && vault.clock.now < lease.end);
const mayRead = (agent, entry) =>
  isActive(agent) && !entry.trashed && (isSharedWith(agent, entry) || hasLease(agent, entry));

const readableIn = (entry) => entry.fields.filter(({ kind }) => kind === "readable");
const toRotate = (agent, entry) => entry.fields.filter(({ value }) => agent.knows.has(value)).map(({ name }) => name);

function learn(agent, fields) {
  for (const { value } of fields) agent.knows.add(value);
}

// The steps. Each does one thing to the vault, and the same thing to the model.

let counter = 0;
const unique = (prefix) => `${prefix} ${++counter}`;
const newField = (name, kind, value = unique("value")) => ({ name, kind, value, ciphertext: unique("ciphertext") });
const change = async (method, path, body, admin) => ok(await vault.signed(method, path, body, admin));

/** Returns fields as a write sends them. A use-only field that is among `stored` is sent without its value. */
function toWire(fields, stored = []) {
  function wireValue(field) {
    if (field.kind === "readable") return field.value;
    if (field.kind === "hardware-only") return { tier: "L3", ciphertext: field.ciphertext };
    return stored.includes(field) ? { use_only: true } : { use_only: true, value: field.value };
  }
  return Object.fromEntries(fields.map((field) => [field.name, wireValue(field)]));
}

async function replaceField(entry, position, field, admin) {
  const fields = entry.fields.with(position, field);
  const { version } = await change("PUT", `/api/entries/${entry.id}`, { fields: toWire(fields, entry.fields) }, admin);
  entry.fields = fields;
  entry.history.push({ version, fields });
}

/** Makes a read, and if it succeeds, checks that the same read again is one round trip with the same answer. */
async function readTwice(read) {
  const first = await read();
  if (first.status !== 200) return first;
  const trips = await vault.tripsOf(async () => expect((await read()).body).toEqual(first.body));
  expect(trips).toBe(1);
  return first;
}

function expectValues(shown, entry) {
  const strings = Object.entries(shown.fields).filter(([, value]) => typeof value === "string");
  expect(strings).toEqual(readableIn(entry).map(({ name, value }) => [name, value]));
  for (const { kind, value } of entry.fields) {
    if (kind !== "readable") expect(JSON.stringify(shown)).not.toContain(`"${value}"`);
  }
}

const STEPS = {
  async "grant or withdraw"({ agent, entry }) {
    if (entry.trashed) return;
    if (!entry.sharedWith.delete(agent)) entry.sharedWith.add(agent);
    const scopes = [...entry.sharedWith].map(({ scope }) => scope).join();
    await change("PUT", `/api/entries/${entry.id}`, { scopes });
  },

  async get({ agent, entry }) {
    const reply = await readTwice(() => vault.get(`/api/entries/${entry.id}`, agent));
    expect(reply.status === 200).toBe(mayRead(agent, entry));
    if (reply.status !== 200) return;
    expectValues(reply.body, entry);
    learn(agent, readableIn(entry));
  },

  async resolve({ agent, entry, position }) {
    const field = entry.fields[position];
    const resolve = () => vault.resolve([`cvt://${entry.id}/${field.name}`], agent);
    const isAllowed = mayRead(agent, entry) && field.kind === "readable";
    const reply = isAllowed ? await readTwice(resolve) : await resolve();
    expect(reply.text.includes(`"${field.value}"`)).toBe(isAllowed);
    if (isAllowed) learn(agent, [field]);
  },

  async list({ agent, entries }) {
    if (!isActive(agent)) return;
    const shown = ok(await readTwice(() => vault.get(`/api/entries?after=${entries[0].id - 1}`, agent)));
    const reached = entries.filter((entry) => mayRead(agent, entry));
    expect(shown).toHaveLength(reached.length);
    for (const [i, entry] of reached.entries()) {
      expectValues(shown[i], entry);
      learn(agent, readableIn(entry));
    }
  },

  /** The agent makes the edit if it is an admin, and otherwise the owner does. */
  async "edit a value"({ agent, entry, position }) {
    if (entry.trashed) return;
    const { name, kind } = entry.fields[position];
    const field = newField(name, kind);
    const editor = agent.key && isActive(agent) ? agent : undefined;
    await replaceField(entry, position, field, editor);
    // An edit sends every readable value again, whether or not the editor reaches the entry.
    if (editor) learn(editor, [field, ...readableIn(entry)]);
  },

  async "change a field's kind"({ entry, position, kind }) {
    const before = entry.fields[position];
    if (entry.trashed || before.kind === kind) return;
    await replaceField(entry, position, newField(before.name, kind, before.value));
  },

  async "roll back"({ entry, position }) {
    if (entry.trashed) return;
    const earlier = entry.history.at(-2 - position) ?? entry.history[0];
    const path = `/api/entries/${entry.id}/rollback`;
    await change("POST", path, { to_version: earlier.version });
    entry.fields = earlier.fields;
  },

  async lease({ agent, entry }) {
    if (!isActive(agent) || entry.trashed) return;
    const body = { kind: "access", entries: [entry.id], reason: "To work", ttl_seconds: LEASE_SECONDS };
    const { id } = ok(await vault.call("POST", "/api/requests", { token: agent.token, body }));
    await change("POST", `/api/requests/${id}/approve`, { entry_ids: [entry.id] });
    entry.leases.push({ id, agent, end: vault.clock.now + LEASE_SECONDS });
  },

  async "revoke a lease"({ entry }) {
    const lease = entry.leases.pop();
    if (lease) await change("DELETE", `/api/leases/${lease.id}`);
  },

  /** Two of these end a lease to the second. */
  wait() {
    vault.clock.now += LEASE_SECONDS / 2;
  },

  async "lock or unlock"({ agent }) {
    if (agent.deleted) return;
    agent.locked = !agent.locked;
    await change("PUT", `/api/agents/${agent.id}`, { locked: agent.locked });
    revokeSession(agent);
  },

  async "rotate a token"({ agent }) {
    if (agent.deleted) return;
    agent.revoked.push(agent.token);
    agent.token = (await change("POST", `/api/agents/${agent.id}/token`)).token;
    revokeSession(agent);
  },

  async "delete an agent"({ agent }) {
    await change("DELETE", `/api/agents/${agent.id}`);
    agent.deleted = true;
    revokeSession(agent);
  },

  async "delete or restore an entry"({ entry }) {
    if (entry.trashed) await change("POST", `/api/entries/${entry.id}/restore`);
    else await change("DELETE", `/api/entries/${entry.id}`);
    entry.trashed = !entry.trashed;
  },
};

function revokeSession(agent) {
  if (agent.session) agent.revoked.push(agent.session);
  agent.session = undefined;
}

// A run.

async function newModel() {
  const admin = await vault.addAdmin("Admin");
  const created = [
    await vault.addAgent("Agent"),
    { ...admin, session: (await vault.signIn(admin.key)).token },
    { ...(await vault.addAgent("Technician", { all_access: true })), allAccess: true },
  ];
  const agents = created.map((agent) => ({ ...agent, knows: new Set(), revoked: [] }));

  const entries = [];
  for (const [kind, sharedWith] of [
    ["use-only", agents[0]],
    ["hardware-only", agents[1]],
  ]) {
    const fields = [newField("password", "readable"), newField("key", kind)];
    const { id } = await vault.addEntry("Entry", toWire(fields), sharedWith.scope);
    entries.push({ id, fields, history: [{ version: 1, fields }], sharedWith: new Set([sharedWith]), leases: [] });
  }
  return { agents, entries };
}

/** None of these calls discloses a value, so checking does not change what is checked. */
async function expectAgreement(agent, entries) {
  const listed = await vault.get(`/api/entries?view=meta&after=${entries[0].id - 1}`, agent);
  const exposure = ok(await vault.get(`/api/agents/${agent.id}/exposure`));
  const revokedStatuses = [];
  for (const token of agent.revoked) revokedStatuses.push((await vault.get("/api/whoami", { token })).status);

  expect({
    agent: agent.name,
    isActive: listed.status === 200,
    reaches: entries.map((entry) => listed.status === 200 && listed.body.some(({ id }) => id === entry.id)),
    toRotate: entries.map(({ id }) => exposure.find(({ entry_id }) => entry_id === id)?.rotate_fields ?? []),
    revokedStatuses,
  }).toEqual({
    agent: agent.name,
    isActive: isActive(agent),
    reaches: entries.map((entry) => mayRead(agent, entry)),
    toRotate: entries.map((entry) => toRotate(agent, entry)),
    revokedStatuses: agent.revoked.map(() => 401),
  });
}

/** Reads and edits come up more often, and deleting an agent less, so that a run has something to get wrong. */
const WEIGHTS = { get: 4, resolve: 4, "edit a value": 8, "change a field's kind": 8, "roll back": 4, wait: 4 };
const weightOf = (name) => (name === "delete an agent" ? 1 : (WEIGHTS[name] ?? 2));

/** Returns a step as one of fast-check's commands. It checks the agent that it names, and a run checks them all at its end. */
function commandOf(step) {
  return {
    check: () => true,
    async run({ agents, entries }) {
      const agent = agents[step.agent];
      await STEPS[step.name]({ ...step, agent, entry: entries[step.entry], entries });
      await expectAgreement(agent, entries);
    },
    toString: () => `\n${step.name} (agent ${step.agent}, entry ${step.entry}, field ${step.position}, ${step.kind})`,
  };
}

const anyStep = fc.record({
  name: fc.constantFrom(...Object.keys(STEPS).flatMap((name) => Array(weightOf(name)).fill(name))),
  agent: fc.nat(2),
  entry: fc.nat(1),
  position: fc.nat(1),
  kind: fc.constantFrom("readable", "use-only", "hardware-only"),
});

test("the vault agrees with the model on who may read what, and on what must be rotated", async () => {
  const anyRun = fc.commands([anyStep.map(commandOf)], { maxCommands: 50, size: "max" });
  const agrees = fc.asyncProperty(anyRun, async (commands) => {
    const model = await newModel();
    await fc.asyncModelRun(() => ({ model, real: vault }), commands);
    for (const agent of model.agents) await expectAgreement(agent, model.entries);
  });
  // If shrinking is slow, it is cut off in time to print the shortest failure so far.
  await fc.assert(agrees, {
    seed: SEED,
    numRuns: RUNS,
    interruptAfterTimeLimit: 240_000,
    markInterruptAsFailure: true,
  });
});
