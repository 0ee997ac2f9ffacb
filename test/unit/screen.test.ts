import { expect, onTestFinished, test, vi } from "vitest";
import { Screen } from "../../src/cli/run/screen.ts";

/** A screen, and all that reached its terminal, with one letter for each byte. */
function terminal() {
  const screen = new Screen();
  const shown = [];
  return {
    screen,
    print(text) {
      shown.push(text);
      screen.follow(Buffer.from(text, "latin1"));
    },
    notify: (text) => screen.whenClear(() => shown.push(text)),
    shown: () => shown.join(""),
  };
}

const utf8 = (text) => Buffer.from(text).toString("latin1");

test.each([
  ["a mode", "\x1b[?1049h"],
  ["a colour", "\x1b[38;2;255;128;0;48;2;10;20;30m"],
  ["a cursor shape", "\x1b[2 q"],
  ["a title", `\x1b]2;${utf8("a rather long title, café")}\x07`],
  ["a link", "\x1b]8;;https://example.com/a/long/path\x1b\\"],
  ["an image", "\x1bPq#0;2;0;0;0#0~~@@vv@@~~\x1b\\"],
  ["a character set", "\x1b(B"],
  ["a saved cursor", "\x1b7"],
  ...["é", "€", "🔑"].map((character) => [character, utf8(character)]),
])("a notice waits for the end of %s, wherever it is cut", (_, whole) => {
  for (let cut = 1; cut < whole.length; cut++) {
    const { print, notify, shown } = terminal();
    print(`before${whole.slice(0, cut)}`);
    notify("<show>");
    notify("<remove>");
    for (const byte of whole.slice(cut)) print(byte);
    notify("<next>");
    expect(shown()).toBe(`before${whole}<show><remove><next>`);
  }
});

test("a notice that waited sees the mode that the sequence turned on", () => {
  const { screen, print } = terminal();
  const seen = [];
  print("\x1b[?1049");
  screen.whenClear(() => seen.push(screen.isTakenOver));
  print("h");
  print("\x1b[?1049l");
  screen.whenClear(() => seen.push(screen.isTakenOver));
  expect(seen).toEqual([true, false]);
});

test("a sequence that never ends does not keep a notice from the user", () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const { print, notify, shown } = terminal();
  print("\x1b]2;");
  notify("<show>");
  expect(shown()).toBe("\x1b]2;");
  vi.runAllTimers();
  expect(shown()).toBe("\x1b]2;<show>");
});
