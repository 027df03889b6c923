#!/usr/bin/env bash
# Installs what is missing for each named purpose: build, package, image, deploy, smoke, test or bench. Everything
# but system packages goes into .tools/ and node_modules/ folders.
set -euo pipefail
cd "$(dirname "$0")/../.."

fail() {
  echo "error: $1" >&2
  exit 1
}

system_packages() {
  local missing=() sudo=()
  command -v apt-get > /dev/null || fail "install your system's equivalents of these Debian packages: $*"
  for package in "$@"; do
    [[ $(dpkg-query --show --showformat '${Status}' "$package" 2> /dev/null) == *' installed' ]] || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  echo "Installing ${missing[*]}"
  [ "$(id -u)" = 0 ] || sudo=(sudo)
  "${sudo[@]}" apt-get update -qq
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" > /dev/null
}

# Each requirements file gets an environment of its own, made again when the file changes.
python_tools() {
  local name=$1 requirements=$2
  cmp -s "$requirements" ".tools/$name/requirements.txt" && return 0
  echo "Installing $requirements"
  python3 -c 'import ensurepip' 2> /dev/null || system_packages python3 python3-venv
  python3 -m venv --clear ".tools/$name"
  ".tools/$name/bin/pip" install --quiet --disable-pip-version-check --no-compile --requirement "$requirements"
  cp "$requirements" ".tools/$name/requirements.txt"
}

node_packages() {
  cmp -s "$1/package-lock.json" "$1/node_modules/.installed" && return 0
  command -v npm > /dev/null || fail "install Node.js 20 or later: https://nodejs.org"
  npm ci --prefix "$1" --no-audit --no-fund --loglevel error
  cp "$1/package-lock.json" "$1/node_modules/.installed"
}

for purpose in "$@"; do
  case $purpose in
    build)
      command -v cargo > /dev/null || fail "install Rust 1.94.1 or later: https://rustup.rs"
      if ! { pkg-config --exists xmlsec1 libxml-2.0 openssl && command -v clang; } > /dev/null 2>&1; then
        system_packages build-essential clang libclang-dev libltdl-dev libssl-dev libxml2-dev libxmlsec1-dev libxmlsec1-openssl pkg-config
      fi
      ;;
    package) python_tools lambda infra/scripts/requirements-lambda.txt ;;
    image) system_packages ca-certificates jq umoci ;;
    deploy) python_tools sam infra/scripts/requirements-sam.txt ;;
    smoke) python_tools smoke infra/scripts/requirements-smoke.txt ;;
    test)
      mapfile -t packages < <(grep -v '^#' tests/system-packages.txt)
      system_packages "${packages[@]}"
      command -v java > /dev/null || system_packages default-jre-headless
      python_tools test tests/requirements.txt
      node_packages tests
      node_packages tests/interop/clients
      node_packages infra/examples/cdk
      ;;
    bench)
      { command -v wrk && command -v zip; } > /dev/null || system_packages wrk zip
      node_packages tests/bench
      ;;
    *) fail "unknown purpose: $purpose" ;;
  esac
done
