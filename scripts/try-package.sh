#!/usr/bin/env bash
# Installs the package outside the checkout and uses it. With `git`, from the last commit instead of a tarball.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$work"' EXIT

if [ "${1:-}" = git ]; then
  package="git+file://$checkout"
else
  (cd "$checkout" && npm pack --silent --pack-destination "$work" >/dev/null)
  package=$(echo "$work"/covault-*.tgz)
fi

cd "$work"
echo '{"private": true, "type": "module"}' >package.json
npm install --silent --no-audit --no-fund "$package"
if ls node_modules | grep -E 'workerd|sqld|miniflare|wrangler|esbuild'; then
  echo "The package pulls in a development tool." >&2
  exit 1
fi

node_modules/.bin/covault serve --port 0 >log &
server=$!
for _ in $(seq 100); do grep -q '#setup=' log && break || sleep 0.2; done
url=$(sed -n 's/^Covault is running at //p' log)

COVAULT_URL=$url node --input-type=module -e '
  import assert from "node:assert";
  import { Client } from "covault";
  const url = process.env.COVAULT_URL;
  assert.equal((await new Client({ url }).status()).setup_required, true);
  assert.match(await (await fetch(url)).text(), /<title>Covault/);'
test -f node_modules/covault/dist/types/client/index.d.ts
test "$(node_modules/.bin/covault run -- echo runs)" = runs
status=0
COVAULT_URL=$url COVAULT_TOKEN=cvt_unknown node_modules/.bin/covault list 2>/dev/null || status=$?
test "$status" = 3
COVAULT_URL=$url COVAULT_TOKEN=cvt_unknown node_modules/.bin/covault mcp </dev/null
echo "The package installs and runs."
