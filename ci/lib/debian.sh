# shellcheck shell=bash
# Unpacks packages of any Debian suite or architecture into a folder. Nothing is installed:
# apt runs on lists of its own, and still checks the archive's signatures.
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

# The address of the machine's own apt source with this label, if it has one.
configured_source() {
    # shellcheck disable=SC2016 # apt expands the field.
    apt-get indextargets --format '$(REPO_URI)' "Label: $1" | sed -n 1p
}

debian_mirror() {
    local mirror=${MCACHE_DEBIAN_MIRROR:-$(configured_source Debian)}
    if [[ -z $mirror ]]; then
        # Ubuntu, or a machine with no package lists yet: debootstrap knows Debian's address.
        need_packages debootstrap
        mirror=$(sed -n 's/^DEF_MIRROR="\(.*\)"$/\1/p' /usr/sbin/debootstrap)
    fi
    [[ -n $mirror ]] || die "found no Debian mirror; name one in MCACHE_DEBIAN_MIRROR"
    echo "$mirror"
}

# use_suites ARCHITECTURE SUITE...: chooses what the functions below draw on.
use_suites() {
    local architecture=$1 suite mirror address
    local state=$tools/apt/$2-$1 keyring=/usr/share/keyrings/debian-archive-keyring.gpg
    shift
    need_packages debian-archive-keyring
    mirror=$(debian_mirror)
    archives=$state/cache/archives
    mkdir -p "$state"/{lists/partial,parts} "$archives/partial"
    touch "$state/status"
    for suite; do
        address=$mirror
        if [[ $suite == *-security ]]; then
            address=$(configured_source Debian-Security)
            address=${address:-${mirror%/}-security}
        fi
        echo "deb [arch=$architecture signed-by=$keyring] $address $suite main"
    done >"$state/sources.list"
    apt_options=(
        -o "Dir::Etc::SourceList=$state/sources.list" -o "Dir::Etc::SourceParts=$state/parts"
        -o "Dir::State::Lists=$state/lists" -o "Dir::State::status=$state/status"
        -o "Dir::Cache=$state/cache" -o "APT::Sandbox::User=$(id -un)" -o Debug::NoLocking=true
        -o "APT::Architecture=$architecture" -o "APT::Architectures=$architecture"
        -o Acquire::Retries=3
    )
    apt-get "${apt_options[@]}" -qq update --error-on=any
}

# dependency_of PACKAGE PATTERN: the name of its first dependency that matches.
dependency_of() {
    apt-cache "${apt_options[@]}" depends "$1" |
        awk -v pattern="$2" '$1 == "Depends:" && $2 ~ pattern && !seen++ { print $2 }'
}

# unpack FOLDER PACKAGE...
unpack() {
    (cd "$archives" && apt-get "${apt_options[@]}" -qq download "${@:2}")
    extract_archives "$1"
}

# unpack_with_dependencies FOLDER PACKAGE...: the C library comes too; see `write_launcher`.
unpack_with_dependencies() {
    apt-get "${apt_options[@]}" -qq install -y --download-only --no-install-recommends "${@:2}"
    extract_archives "$1"
}

extract_archives() {
    local archive
    for archive in "$archives"/*.deb; do
        dpkg-deb --extract "$archive" "$1"
        rm "$archive"
    done
}

# write_launcher FILE FOLDER PROGRAM [ARGUMENT...]: FILE runs a program unpacked in FOLDER on
# the loader and libraries unpacked with it, so the machine's own may be older.
write_launcher() {
    local libraries
    libraries=$2/usr/lib/$(uname -m)-linux-gnu
    local command=("$libraries"/ld-linux-*.so.? --library-path "$libraries" "$2/usr/bin/$3" "${@:4}")
    printf '#!/bin/sh\nexec %s "$@"\n' "${command[*]@Q}" >"$1"
    chmod +x "$1"
}
