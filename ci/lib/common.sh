# shellcheck shell=bash
# Sourced by every script here: strict mode, the project's folders and small helpers.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
target=$(realpath -m "${CARGO_TARGET_DIR:-$root/target}")
tools=$(realpath -m "${MCACHE_TOOLS:-$target/tools}")

die() {
    echo "${0##*/}: $*" >&2
    exit 2
}

# Installs those of the named Debian or Ubuntu packages that the machine lacks.
need_packages() {
    local package missing=() apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
    command -v apt-get >/dev/null || die "this needs apt, to install: $*"
    for package; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || apt=(sudo "${apt[@]}")
    echo "installing ${missing[*]}" >&2
    # Steps that run side by side take turns, since apt would refuse the second.
    mkdir -p "$tools"
    flock "$tools/.apt.lock" "${apt[@]}" update >&2
    flock "$tools/.apt.lock" "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null
}

# Ubuntu's AppArmor gives a user no rights in a namespace of their own, so the checks that make one
# would be skipped. A hosted runner is thrown away after the job; any other machine is left as it is.
allow_namespaces() {
    local setting=kernel.apparmor_restrict_unprivileged_userns
    [[ $EUID != 0 && $(sysctl -n $setting 2>/dev/null) == 1 ]] || return 0
    if [[ ${RUNNER_ENVIRONMENT:-} == github-hosted ]]; then
        sudo sysctl -qw $setting=0
    else
        echo "${0##*/}: some checks will be skipped until you run: sudo sysctl $setting=0" >&2
    fi
}

# All that the tests and `cargo verify --strict` need, so that nothing is skipped.
need_test_tools() {
    need_packages gcc g++ clang libc6-dev binutils make gobjc gnustep-base-runtime libgnustep-base-dev
    "$root/ci/get-herd7" >/dev/null
    allow_namespaces
}

# provide NAME FUNCTION: has FUNCTION fill the folder $tools/NAME, unless an earlier call finished.
provide() {
    local folder=$tools/$1
    mkdir -p "$tools"
    (
        flock 9
        [[ ! -e $folder/.complete ]] || exit 0
        echo "setting up $folder" >&2
        rm -rf "$folder"
        mkdir "$folder"
        "$2" "$folder" >&2
        touch "$folder/.complete"
    ) 9>"$tools/.$1.lock"
}

# Sets $scratch to a new folder that is removed when the script ends.
make_scratch() {
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
}
