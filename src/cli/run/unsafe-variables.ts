// Variables that decide which code runs, or where traffic goes. Whoever can name a field for --entry, or write a
// covault.toml, must not get to set these.

const UNSAFE_ENV_PATTERNS = [
  // The shell.
  "PATH|PATHEXT|HOME|SHELL|COMSPEC|IFS|ENV|CDPATH|PWD|TMPDIR|ZDOTDIR|PS[0-4]|PROMPT_COMMAND|SHELLOPTS|BASH(OPTS|_.*)",
  // The dynamic linker, the C library, and where programs find their settings.
  "(LD|DYLD|XDG|COVAULT|NPM_CONFIG|MALLOC|GLIBC)_.*|GCONV_PATH|LOCPATH|NLSPATH|HOSTALIASES|TERMINFO",
  // Language runtimes and build tools.
  "NODE_(OPTIONS|PATH|EXTRA_CA_CERTS|TLS_.*|DEBUG|REPL_.*|COMPILE_CACHE)|BUN_OPTIONS|PYTHON[A-Z]+|PIP_.*(URL|FILE)",
  "PERL5?(LIB|OPT|DB)|RUBY(LIB|OPT)|GEM_(HOME|PATH)|BUNDLE_GEMFILE|LUA_(INIT|C?PATH)|PHPRC|PHP_INI_SCAN_DIR",
  "CLASSPATH|JAVA_HOME|_?(JDK_)?JAVA_(TOOL_)?OPT(ION)?S|DOTNET_STARTUP_HOOKS",
  "GO(FLAGS|PROXY)|RUSTC(_WRAPPER)?|CC|CXX|MAKEFLAGS",
  // Git, and programs that other programs start.
  "GIT_(SSH|CONFIG|EXEC|PROXY|SSL|TEMPLATE|EXTERNAL|DIR|WORK_TREE).*",
  "(.*_)?(ASKPASS|EDITOR|PAGER)|VISUAL|BROWSER|LESS(OPEN|CLOSE)",
  // Proxies, TLS and SSH.
  "(HTTPS?|ALL|NO|FTP)_PROXY|SSL_CERT_(FILE|DIR)|SSLKEYLOGFILE|OPENSSL_.*|.*_CA_BUNDLE|CURL_HOME|WGETRC|SSH_AUTH_SOCK",
];
const UNSAFE_ENV_NAMES = new RegExp(`^(${UNSAFE_ENV_PATTERNS.join("|")})$`);

export function changesHowProgramsRun(name: string): boolean {
  return UNSAFE_ENV_NAMES.test(name.toUpperCase());
}
