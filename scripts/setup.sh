# Sourced by the other scripts: it installs missing system packages and makes .venv.
# shellcheck shell=bash

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv="$root/.venv"

# need COMMAND:PACKAGE[,PACKAGE...] ...   installs the Debian packages of each missing command
# or absolute path.
need() {
    local entry packages=() missing=()
    for entry in "$@"; do
        if ! command -v "${entry%%:*}" >/dev/null && [[ $entry != /* || ! -e ${entry%%:*} ]]; then
            IFS=, read -ra packages <<<"${entry#*:}"
            missing+=("${packages[@]}")
        fi
    done
    if [ ${#missing[@]} -gt 0 ]; then
        install_packages "${missing[@]}"
    fi
}

install_packages() {
    local as_root=()
    if ! command -v apt-get >/dev/null; then
        echo "Please install these, or your system's equivalents, and run this again: $*" >&2
        exit 4
    fi
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    echo "Installing $*" >&2
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# Makes .venv, with the system packages that it needs, and puts it on the PATH.
make_venv() {
    local python=${PYTHON:-python3}
    need "$python:python3,python3-venv" cc:gcc,libc6-dev
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "zonotube needs Python 3.11 or later. Set PYTHON to one." >&2
        exit 4
    fi
    "$python" -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
    [ -x "$venv/bin/pip" ] || "$python" -m venv "$venv"
    export PATH="$venv/bin:$PATH"
}

# install_zonotube [EXTRA]   installs this checkout into .venv.
install_zonotube() {
    make_venv
    echo "Installing zonotube into $venv" >&2
    # A strict editable install is the kind in which mypy finds the package.
    pip install --quiet --disable-pip-version-check --config-settings editable_mode=strict \
        --editable "$root${1:+[$1]}" >&2
}
