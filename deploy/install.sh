#!/bin/sh
# Installs or upgrades gridhelm as a systemd service:  sudo deploy/install.sh [SITE_FILE]
# State, secrets and, unless another is given, the site file are kept.
set -eu
umask 022

checkout=$(cd "$(dirname "$0")/.." && pwd)
site=${1:-}
home=/opt/gridhelm
config=/etc/gridhelm

fail() {
    echo "error: $1" >&2
    exit 2
}

# The service cannot see home directories, so an interpreter from pyenv or uv will not do.
is_fit() {
    "$1" -c '
import ensurepip, os, sys
hidden = os.path.realpath(sys.base_prefix).startswith(("/home/", "/root/"))
sys.exit(hidden or sys.version_info < (3, 11))' 2>/dev/null
}

# as_service UNIT SCRIPT ARGUMENT... runs a script with the unit's variables beside this shell's.
as_service() {
    unit=$1 script=$2
    shift 2
    "$release/bin/python" "$checkout/deploy/as_service.py" "$unit" "$release/bin/python" "$checkout/deploy/$script" "$@"
}

[ "$(id -u)" = 0 ] || fail "run this as root: sudo $0 $site"
[ -d /run/systemd/system ] || fail "systemd is not running here. deploy/compose.yaml is the other way to run gridhelm."
[ -z "$site" ] || [ -f "$site" ] || fail "there is no site file '$site'. Write one with 'gridhelm init'."
python=
for candidate in ${PYTHON:-/usr/bin/python3 python3 python3.13 python3.12 python3.11}; do
    if is_fit "$candidate"; then
        python=$candidate
        break
    fi
done
[ -n "$python" ] || fail "Python 3.11 or later is needed, with venv and outside any home directory.
On Debian: apt-get install python3-venv. To name an interpreter: sudo PYTHON=/path/to/python $0"

# Each version gets an environment of its own, so a failed upgrade leaves the running one untouched.
mkdir -p "$home"
release=$(mktemp -d "$home/release-XXXXXX")
trap 'rm -rf "$release"' EXIT
chmod 755 "$release"
"$python" -m venv "$release"
"$release/bin/pip" install --quiet --disable-pip-version-check --constraint "$checkout/constraints.txt" \
    "${checkout}[modbus,solar]"

# The site file is first installed in a copy of its folder, where each service must accept it with its own variables.
trial=$(mktemp -d "$config.XXXXXX")
trap 'rm -rf "$release" "$trial"' EXIT
[ ! -d "$config" ] || cp -RLp "$config/." "$trial" # no link may lead the trial to the real files
systemctl daemon-reload
as_service gridhelm install_site.py "$site" "$trial" >/dev/null
if [ -f "$trial/site.yaml" ]; then
    for unit in gridhelm gridhelm-bridge; do
        env -i PATH="$PATH" "$release/bin/python" "$checkout/deploy/as_service.py" "$unit" \
            "$release/bin/python" "$checkout/deploy/check_start.py" "$unit" "$trial" "$config" ||
            fail "nothing was changed, and a service that was running still is."
    done
fi
rm -rf "$trial"
as_service gridhelm install_site.py "$site" "$config"
trap - EXIT
ln -sfn "$release" "$home/venv"
rm -rf "$home/docs" "$home/deploy"
cp -R "$checkout/docs" "$checkout/deploy" "$home"
rm -f "$home/deploy/.env"

install -D "$checkout/deploy/systemd/gridhelm" /usr/local/bin/gridhelm
install -m 644 "$checkout"/deploy/systemd/*.service /etc/systemd/system/
systemctl daemon-reload

if as_service gridhelm-bridge install_bridge.py "$config"; then
    systemctl enable --quiet gridhelm-bridge
    systemctl restart gridhelm-bridge || fail "the bridge did not start. To see why: journalctl -eu gridhelm-bridge"
    echo "The Modbus bridge is running."
elif [ $? = 3 ]; then # the site has no Modbus device
    systemctl disable --quiet --now gridhelm-bridge
fi

if [ -f "$config/site.yaml" ]; then
    systemctl enable --quiet gridhelm
    systemctl restart gridhelm || fail "gridhelm is installed but did not start. To see why: journalctl -eu gridhelm"
    echo "gridhelm is running. Try: sudo gridhelm status $config/site.yaml"
else
    echo "gridhelm is installed. Write $config/site.yaml, then: sudo systemctl enable --now gridhelm"
fi
find "$home" -maxdepth 1 -name 'release-*' ! -path "$release" -exec rm -rf {} +
