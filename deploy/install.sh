#!/bin/sh
# Install or upgrade zonempc from a folder of wheels, with no network.
# Each install gets its own environment, and PREFIX/current points to it only once it works.
set -eu

refuse() {
  echo "$1" >&2
  exit 2
}

{ [ $# -ge 1 ] && [ $# -le 2 ]; } || refuse "usage: [PYTHON=python3.11] $0 WHEELS [PREFIX]"
wheels=$1 prefix=${2:-/opt/zonempc} python=${PYTHON:-python3}

set -- "$wheels"/zonempc-*.whl
[ -f "$1" ] || refuse "there is no zonempc wheel in $wheels"
[ $# -eq 1 ] || refuse "there are $# zonempc wheels in $wheels; keep one"
"$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
  refuse "$python must be Python 3.11 or newer, with venv (python3-venv on Debian)"

umask 022 # the service's user must be able to read it
{ mkdir -p "$prefix" && [ -w "$prefix" ]; } || refuse "cannot write to $prefix"
prefix=$(cd "$prefix" && pwd)
[ -L "$prefix/current" ] || [ ! -e "$prefix/current" ] || refuse "$prefix/current is not a link; move it away"
release=$prefix/$(date -u +%Y%m%dT%H%M%SZ)
mkdir "$release"
trap 'rm -rf "$release"; echo "The install failed, and nothing has changed." >&2' EXIT
trap 'exit 1' HUP INT TERM

"$python" -m venv "$release"
PIP_CONFIG_FILE=/dev/null "$release/bin/python" -m pip --isolated install --quiet \
  --no-index --only-binary :all: --find-links "$wheels" "$1"
# A closed loop, so that the compiled solvers are known to work on this machine.
"$release/bin/zonempc" init column "$release/trial" >/dev/null
"$release/bin/zonempc" simulate "$release/trial/column.toml" >/dev/null
rm -r "$release/trial"

ln -sfn "$release" "$prefix/current"
trap - EXIT
echo "Installed as $prefix/current/bin/zonempc. Running controllers keep their version until restarted."
