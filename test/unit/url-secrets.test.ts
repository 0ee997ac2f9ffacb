import { expect, test } from "vitest";
import { wordsOf } from "../../src/vault/entries/search-terms.ts";
import { searchableUrls, withoutUrlSecrets } from "../../src/vault/entries/url-secrets.ts";

test.each([
  ["https://github.com/login", "https github com login"],
  ["db.example.com:5432/orders", "db example com 5432 orders"],
  ["https://münchen.de/büro", "https munchen de buro"],
  ["postgres://user:SECRET@db.example.com/orders", "postgres db example com orders"],
  ["user:SECRET@db.example.com", "db example com"],
  ["https://SECRET@github.com/org/repo.git", "https github com org repo git"],
  ["redis://:SE@CR ET@cache:6379/0", "redis cache 6379 0"],
  ["postgres://user:SE/CR?ET@db.example.com/orders", "postgres"],
  ["postgres://user:12/SECRET@db.example.com", "postgres"],
  ["https://example.com/a?token=SECRET", "https example com a"],
  ["https://example.com/a#SECRET", "https example com a"],
  ["https://example.com/?email=SECRET@SECRET", "https example com"],
  ["https://hooks.example.com/services/SECRETSECRETSECRET/send", "https hooks example com services send"],
  ["https://api.example.com/bot1:SECRET/send", "https api example com send"],
  ["jdbc:sqlserver://db:1433;password=SECRET", "jdbc sqlserver db 1433"],
  ["jdbc:oracle:thin:scott/SECRET@db:1521", ""],
  ["Server=db; Password=SECRET", "server"],
  ["db:5432:orders:user:SECRET", "db"],
  ["user:1234SECRET", "user"],
  ["http://[::1]:8080/x", "http 1 8080 x"],
  ["https://a.com/x\nhttps://u:SECRET@b.org", "https a com x b org"],
])("of the url %j, the words %j are indexed", (url, words) => {
  expect(wordsOf(searchableUrls(url)).join(" ")).toBe(words);
});

test("a URL inside other text loses the same parts, and the text around it stays", () => {
  const text = "Ask ops@example.org, or use mysql://root:SECRET@db/shop?key=SECRET on Mondays";
  expect(wordsOf(withoutUrlSecrets(text)).join(" ")).toBe("ask ops example org or use mysql db shop on mondays");
});
