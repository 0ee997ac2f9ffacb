// Variables that decide which code runs, or where traffic goes. Whoever can name a field for --entry, or write a
// covault.toml, must not get to set these. An app may call its own variables anything, so this cannot be a list of what
// is allowed, and it is complete only for the tools that it names.

const UNSAFE_ENV_PATTERNS = [
  // The shell.
  "PATH|PATHEXT|HOME|SHELL|COMSPEC|IFS|ENV|CDPATH|PWD|TMPDIR|ZDOTDIR|PS[0-4]|PROMPT_COMMAND|SHELLOPTS|BASH(OPTS|_.*)",
  // The dynamic linker, the C library, and where programs find their settings.
  "(LD|DYLD|XDG|COVAULT|NPM_CONFIG|MALLOC|GLIBC)_.*|GCONV_PATH|LOCPATH|NLSPATH|HOSTALIASES|TERMINFO",
  // Language runtimes and build tools.
  "NODE_(OPTIONS|PATH|EXTRA_CA_CERTS|TLS_.*|DEBUG|REPL_.*|COMPILE_CACHE)|PYTHON[A-Z]+|VIRTUAL_ENV",
  "PERL5?(LIB|OPT|DB)|RUBY(LIB|OPT)|GEM_(HOME|PATH)|BUNDLE_GEMFILE|LUA_(INIT|C?PATH)|PHPRC|PHP_INI_SCAN_DIR",
  "CLASSPATH|JAVA_HOME|_?(JDK_)?JAVA_(TOOL_)?OPT(ION)?S|DOTNET_STARTUP_HOOKS",
  "(MAVEN|GRADLE|SBT|ANT)_(OPTS|ARGS|(USER_)?HOME)|CORECLR_.*|NPM_(NODE_)?EXECPATH|.*_BINARY_PATH|DOTENV_CONFIG_.*",
  "GO(FLAGS|PROXY|ENV|ROOT|PATH|TOOLCHAIN|SUMDB|NOSUMDB|PRIVATE|INSECURE)|RUST(C|DOC)?(FLAGS)?|RUSTC_.*",
  "CC|CXX|CPP|LD|(CGO_)?(C|CXX|CPP|LD)FLAGS|MAKE(FLAGS|FILES)",
  // Containers and clouds.
  "DOCKER_(HOST|CONTEXT|CONFIG|CERT_PATH|TLS.*)|CONTAINERS?_(HOST|CONF.*)|KUBECONFIG",
  "AWS_(CONFIG|SHARED_CREDENTIALS)_FILE|CLOUDSDK_(CONFIG|PYTHON.*)|TF_CLI_.*|ANSIBLE_CONFIG",
  // Git, and programs that other programs start.
  "GIT_(SSH|CONFIG|EXEC|PROXY|SSL|TEMPLATE|EXTERNAL|DIR|COMMON_DIR|WORK_TREE|ALLOW_PROTOCOL).*",
  "(.*_)?(ASKPASS|EDITOR|PAGER)|VISUAL|BROWSER|LESS(OPEN|CLOSE)",
  // Proxies, TLS and SSH.
  "(HTTPS?|ALL|NO|FTP)_PROXY|SSL_CERT_(FILE|DIR)|SSLKEYLOGFILE|OPENSSL_.*|.*_CA_BUNDLE|CURL_HOME|WGETRC|SSH_AUTH_SOCK",
];
const UNSAFE_ENV_NAMES = new RegExp(`^(${UNSAFE_ENV_PATTERNS.join("|")})$`);

/** These tools take any of their settings from a variable, so all are refused but their credentials. */
const OF_A_TOOL =
  /^(YARN|PNPM|COREPACK|BUN|DENO|PIP|PIPENV|UV|POETRY|CONDA|CARGO|RUSTUP|COMPOSER?|BUILDKIT|BUILDX|HELM)_/;
const CREDENTIAL = /_(TOKENS?|PASSWORD|SECRET|API_KEY|USERNAME|AUTH(_IDENT)?)$|^POETRY_PYPI_TOKEN_/;

export function changesHowProgramsRun(variable: string): boolean {
  const name = variable.toUpperCase();
  return UNSAFE_ENV_NAMES.test(name) || (OF_A_TOOL.test(name) && !CREDENTIAL.test(name));
}
