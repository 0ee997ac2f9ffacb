import type { Account, AccountDetail, AccountUpdate, OwnAccount } from "../protocol/wire/hosted.ts";
import { Connection } from "./connection.ts";
import { ApiError } from "./errors.ts";

export interface Setup {
  url: string;
  setup_code: string;
}

/** The hosted layer's management API. Its token is the operator key, or an account's token. */
export class HostedClient extends Connection {
  createAccount(name: string, tier: string): Promise<Account & { token: string }> {
    return this.#call("POST", "", { name, tier });
  }

  listAccounts(): Promise<Account[]> {
    return this.all("/manage/accounts");
  }

  getAccount(id: number): Promise<AccountDetail> {
    return this.#withAllVaults(`/manage/accounts/${id}`);
  }

  /** The account whose token this client holds. */
  ownAccount(): Promise<OwnAccount> {
    return this.#withAllVaults("/manage/account");
  }

  updateAccount(id: number, update: AccountUpdate): Promise<AccountDetail> {
    return this.#call("PUT", `/${id}`, update);
  }

  /** It also replaces the setup codes of the account's vaults that are not set up yet. */
  replaceAccountToken(id: number): Promise<Account & { token: string }> {
    return this.#call("POST", `/${id}/token`);
  }

  /** A slug is given out once, so it serves as the change's id: a repeat first looks for the vault that it names. */
  createVault(id: number, slug: string): Promise<Setup> {
    let isRepeat = false;
    return this.change(() => {
      if (isRepeat) return this.#createAgain(id, slug);
      isRepeat = true;
      return this.#call("POST", `/${id}/vaults`, { slug });
    });
  }

  async #createAgain(id: number, slug: string): Promise<Setup> {
    try {
      return await this.setupCode(id, slug);
    } catch (error) {
      if (!(error instanceof ApiError) || error.code !== "not_found") throw error;
    }
    try {
      return await this.#call("POST", `/${id}/vaults`, { slug });
    } catch (error) {
      // The first try may still be running, and hold the slug or the account's last place.
      const mayBeRunning = error instanceof ApiError && (error.status === 409 || error.status === 402);
      if (mayBeRunning) {
        error.message += " The vault may still be being created by the first try, whose reply was lost.";
        error.findOut = () => this.change(() => this.#createAgain(id, slug));
      }
      throw error;
    }
  }

  setupCode(id: number, slug: string): Promise<Setup> {
    return this.#call("POST", `/${id}/vaults/${encodeURIComponent(slug)}/setup-code`);
  }

  closeVault(id: number, slug: string): Promise<void> {
    return this.change(() => this.#call("DELETE", `/${id}/vaults/${encodeURIComponent(slug)}`));
  }

  restoreVault(id: number, slug: string): Promise<{ url: string }> {
    return this.change(() => this.#call("POST", `/${id}/vaults/${encodeURIComponent(slug)}/restore`));
  }

  /** An account's vaults come in pages, which this joins. */
  async #withAllVaults<Detail extends AccountDetail>(path: string): Promise<Detail> {
    let page = await this.send<Detail>({ method: "GET", path });
    const account = page.body;
    while (page.next) {
      page = await this.send<Detail>({ method: "GET", path: page.next });
      account.vaults.push(...page.body.vaults);
    }
    return account;
  }

  async #call<Body>(method: string, path: string, body?: object): Promise<Body> {
    const call = { method, path: `/manage/accounts${path}`, body: JSON.stringify(body), repeatable: method === "PUT" };
    const reply = await this.send<Body>(call);
    return reply.body;
  }
}
