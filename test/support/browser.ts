// Real Chromium with virtual hardware keys.
import { existsSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { bundleConsole } from "../../scripts/bundle.ts";
import { freshVault, ok } from "./vault.ts";

const NAMES = ["chromium-headless-shell", "chromium", "chromium-browser", "google-chrome", "google-chrome-stable"];
const FLAGS = ["gpu", "quic", "background-networking", "component-update", "sync"].map((what) => `--disable-${what}`);

const onPath = NAMES.flatMap((name) => (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, name)));
const executablePath = process.env.CHROMIUM_PATH || onPath.find(existsSync);

const launchBrowser = () => chromium.launch({ executablePath, args: FLAGS });

let browser;
let consoleFiles;

/** Like `describe`, for tests that need the browser. */
export function inBrowser(name, tests) {
  const missing = "NO BROWSER: install Chromium or set CHROMIUM_PATH.";
  if (!executablePath && process.env.CI)
    return test(name, () => expect.fail(`${missing} CI may not skip these tests.`));
  if (!executablePath) process.stderr.write(`\n!!! ${missing} SKIPPING the browser tests of "${name}". !!!\n\n`);
  describe.skipIf(!executablePath)(name, () => {
    beforeAll(async () => {
      browser = await launchBrowser();
    });
    afterAll(() => browser.close());
    tests();
  });
}

export const wallClock = {
  get now() {
    return Math.floor(Date.now() / 1000);
  },
};

export const PHONE = { viewport: { width: 375, height: 667 }, isMobile: true, hasTouch: true };

const LOOKS = {
  "dark-phone": [{ width: 375, height: 740 }, "dark"],
  light: [{ width: 1280, height: 800 }, "light"],
};

export async function builtConsole() {
  consoleFiles ??= await bundleConsole();
  return consoleFiles;
}

export async function consoleVault(options) {
  return freshVault({ consoleFiles: await builtConsole(), clock: wallClock, ...options });
}

/** A person at a browser of their own. The test fails if the page throws or breaks its content policy. */
export async function visitor(url, options) {
  const user = await User.open(browser, url, options);
  onTestFinished(async () => {
    await user.page.context().close();
    expect(user.faults).toEqual([]);
  });
  return user;
}

/** A vault that was set up through the API, and its owner signed in to the console with a key of their own. */
export async function signedInOwner(options = {}) {
  const vault = await consoleVault(options.vault);
  const user = await visitor(vault.url, options);
  await user.join(vault);
  return { vault, user, page: user.page };
}

export class User {
  faults = [];
  /** The URL, headers and body of every request that the page made. */
  sent = [];
  #keys = [];

  static async open(browser, url, { key, context: options } = {}) {
    const context = await browser.newContext({
      reducedMotion: "reduce",
      permissions: ["clipboard-read", "clipboard-write"],
      ...options,
    });
    const user = Object.assign(new User(), { url, page: await context.newPage() });
    const { page } = user;
    page.setDefaultTimeout(60_000);
    page.on("pageerror", (error) => user.faults.push(error.message));
    page.on("dialog", (dialog) => {
      if (dialog.type() !== "beforeunload") user.faults.push(`a native ${dialog.type()} opened`);
      dialog.accept();
    });
    page.on("console", (line) => /Content Security|Trusted/.test(line.text()) && user.faults.push(line.text()));
    page.on("request", (request) => {
      user.sent.push(`${request.method()} ${request.url()} ${JSON.stringify(request.headers())} ${request.postData()}`);
      if (!/^(blob:)?http:\/\/(\w+\.)?localhost:/.test(request.url())) user.faults.push(`loaded ${request.url()}`);
    });
    user.cdp = await context.newCDPSession(page);
    await user.cdp.send("WebAuthn.enable");
    user.key = await user.newKey(key);
    return user;
  }

  /** Another hardware key, which from now on is the one that gets tapped. */
  async newKey({ prf = true } = {}) {
    const { authenticatorId } = await this.cdp.send("WebAuthn.addVirtualAuthenticator", {
      options: {
        protocol: "ctap2",
        ctap2Version: "ctap2_1",
        transport: "usb",
        hasResidentKey: true,
        hasUserVerification: true,
        isUserVerified: true,
        hasPrf: prf,
      },
    });
    this.#keys.push(authenticatorId);
    await this.use(authenticatorId);
    return authenticatorId;
  }

  async use(key) {
    for (const authenticatorId of this.#keys) {
      await this.cdp.send("WebAuthn.setAutomaticPresenceSimulation", {
        authenticatorId,
        enabled: authenticatorId === key,
      });
    }
  }

  async lose(authenticatorId) {
    this.#keys = this.#keys.filter((key) => key !== authenticatorId);
    await this.cdp.send("WebAuthn.removeVirtualAuthenticator", { authenticatorId });
  }

  /** How many times the first key has signed, by its own counter. */
  async signatures() {
    const { credentials } = await this.cdp.send("WebAuthn.getCredentials", { authenticatorId: this.key });
    return credentials.reduce((sum, { signCount }) => sum + signCount, 0);
  }

  async join(vault, agent_id = 1) {
    const { code } = ok(await vault.signed("POST", "/api/webauthn/invites", { agent_id }));
    await this.page.goto(`${this.url}/#invite=${code}`);
    await this.fill("Name this key", "Desk key");
    await this.press("Enrol hardware key");
    await this.heading("Hardware keys");
  }

  async signIn(path = "/entries") {
    await this.page.goto("about:blank");
    await this.page.goto(`${this.url}/#${path}`);
    await this.press("Sign in with your key");
    await this.page.getByRole("navigation", { name: "Main" }).waitFor();
  }

  /** The top dialog, or else the page. */
  async front() {
    const dialogs = this.page.locator("dialog[open]");
    return (await dialogs.count()) > 0 ? dialogs.last() : this.page;
  }

  async press(name, within) {
    const scope = within ?? (await this.front());
    await scope
      .getByRole("button", { name, exact: true })
      .or(scope.getByRole("link", { name, exact: true }))
      .last()
      .click();
  }

  /** Whether a button is in view from top to bottom, with nothing over it, before any scrolling. */
  canTouch(name) {
    return this.page.getByRole("button", { name, exact: true }).evaluate((button) => {
      const { x, width, top, bottom } = button.getBoundingClientRect();
      const isOnTop = (y) => document.elementFromPoint(x + width / 2, y) === button;
      return scrollY === 0 && isOnTop(top + 1) && isOnTop(bottom - 1);
    });
  }

  async fill(label, text) {
    await this.page.getByLabel(label, { exact: true }).last().fill(text);
  }

  /** While an entry is open, the list beside it is left out. */
  row(text) {
    return this.page.locator("main li:not(.entries.open .entry-rows li)", { hasText: text }).first();
  }

  heading(name) {
    return this.page.getByRole("heading", { name, exact: true }).waitFor();
  }

  sees(text) {
    return this.page.getByText(text).filter({ visible: true }).first().waitFor();
  }

  async go(path, heading) {
    await this.page.evaluate((hash) => location.assign(hash), `#${path}`);
    await this.heading(heading);
  }

  /** Reads what the tap will do, and approves it. */
  async approve(expected) {
    const dialog = this.page.getByRole("dialog", { name: "Approve with your key" }).filter({ hasText: expected });
    const text = await dialog.innerText();
    await this.press("Approve", dialog);
    await dialog.waitFor({ state: "detached" }).catch(async () => expect.fail(await dialog.innerText()));
    return text;
  }

  /** Text that is shown for taking away. */
  shown(what) {
    return this.page.getByRole("figure", { name: what, exact: true }).locator("code").innerText();
  }

  async saveRecoveryCode() {
    const code = await this.shown("recovery code");
    await this.page.getByLabel("I have saved the recovery code").check();
    await this.press("Continue");
    return code;
  }

  async reveal(field) {
    await this.press(`Show ${field}`, this.page);
    return this.row(field).locator(".field-value code").innerText();
  }

  loaded() {
    return this.page.locator(".loading").first().waitFor({ state: "detached" });
  }

  /** Checks what is on screen in each look. With SCREENSHOTS=DIR it also saves a picture of each. */
  async inspect(name) {
    const { page } = this;
    for (const [look, [viewport, colorScheme]] of Object.entries(LOOKS)) {
      await page.setViewportSize(viewport);
      await page.emulateMedia({ colorScheme });
      expect(await this.violations(), name).toEqual([]);
      expect(await page.evaluate(() => document.documentElement.scrollWidth > innerWidth), name).toBe(false);
      if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/${look}-${name}.png` });
    }
  }

  /** What axe finds that is serious or worse. */
  async violations() {
    await this.loaded();
    if (await this.page.evaluate("typeof axe === 'undefined'")) {
      await this.page.evaluate(readFileSync("node_modules/axe-core/axe.min.js", "utf8"));
    }
    const { violations } = await this.page.evaluate("axe.run({ resultTypes: ['violations'], preload: false })");
    return violations
      .filter(({ impact }) => impact === "serious" || impact === "critical")
      .map(({ id, nodes }) => `${id}: ${nodes[0].html}`);
  }
}
