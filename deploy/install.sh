#!/bin/sh
# Installs, upgrades or removes heatledger as a systemd service on Debian.
#
#   install.sh          installs or upgrades: from the wheels/ folder beside this script if there
#                       is one (see `make offline`), else from the checkout that it is in
#   install.sh remove   removes the program, and keeps /etc/heatledger and /var/lib/heatledger
#
# With DESTDIR set, it writes below that folder and leaves systemd alone.
set -eu
umask 022

here=$(cd "$(dirname "$0")" && pwd)
root=${DESTDIR:-}
program=$root/opt/heatledger
settings=$root/etc/heatledger
unit=$root/etc/systemd/system/heatledger.service
command=$root/usr/local/bin/heatledger

fail() { echo "$1" >&2; exit 2; }
service() { [ -n "$root" ] || [ ! -d /run/systemd/system ] || systemctl "$@"; }

remove() {
    [ ! -e "$unit" ] || service disable --now heatledger
    rm -rf "$program" "$unit" "$command"
    service daemon-reload
    echo "Removed. The settings in /etc/heatledger and the data in /var/lib/heatledger are kept."
}

# Each version gets a folder of its own, so a failed upgrade leaves the old one running.
build_release() {
    if ! python3 -c 'import ensurepip' 2>/dev/null; then
        echo "Installing the Debian package python3-venv"
        apt-get update -qq && apt-get install -y -qq python3-venv
    fi
    mkdir -p "$program"
    release=$(mktemp -d "$program/release-XXXXXX")
    trap 'rm -rf "$release"' EXIT
    chmod 755 "$release"
    python3 -m venv "$release"
    if [ -d "$here/wheels" ]; then
        set -- --no-index --find-links "$here/wheels" "heatledger[report]"
    else
        [ -f "$here/../pyproject.toml" ] || fail "Run this from a checkout, or from the folder of make offline."
        set -- "$(dirname "$here")[report]"
    fi
    "$release/bin/pip" install --quiet --disable-pip-version-check --constraint "$here/constraints.txt" "$@"
}

install_or_upgrade() {
    PATH=/usr/bin:$PATH # the service cannot see a Python in a home folder
    build_release
    install -d -m 755 "$settings" "$(dirname "$unit")" "$(dirname "$command")"
    install -d -m 700 "$settings/credentials"
    if [ ! -e "$settings/site.toml" ]; then
        "$release/bin/heatledger" init cavern --out "$settings/site.toml" >/dev/null
    elif [ -e "$program/current" ]; then
        CREDENTIALS_DIRECTORY=$settings/credentials "$release/bin/heatledger" check "$settings/site.toml" ||
            fail "The new version does not accept the site file, so nothing was changed."
    fi

    trap - EXIT
    ln -sfn "$(basename "$release")" "$program/next"
    mv -T "$program/next" "$program/current"
    install -m 644 "$here/heatledger.service" "$unit"
    cat >"$command" <<EOF
#!/bin/sh
# The command line, with the service's state and credentials.
export STATE_DIRECTORY="\${STATE_DIRECTORY:-$root/var/lib/heatledger}"
export CREDENTIALS_DIRECTORY="\${CREDENTIALS_DIRECTORY:-$settings/credentials}"
exec "$program/current/bin/heatledger" "\$@"
EOF
    chmod 755 "$command"
    service daemon-reload
    service try-restart heatledger
    find "$program" -maxdepth 1 -name 'release-*' ! -path "$release" -exec rm -rf {} +
    echo "Installed $("$command" --version). To start it, edit /etc/heatledger/site.toml and run:"
    echo "  sudo heatledger check /etc/heatledger/site.toml && sudo systemctl enable --now heatledger"
}

[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "Run this as root."
case ${1:-install} in
install) install_or_upgrade ;;
remove) remove ;;
*) fail "Usage: install.sh [install | remove]" ;;
esac
