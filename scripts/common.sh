# shellcheck shell=bash
# What the scripts share: the packages that they need, and the build folder. All of it prints to standard error.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
usual_build=$(realpath -m "${TMEMU_BUILD:-$root/build}")
build=$usual_build
export TMEMU_BUILD=$build

# purpose  Debian package         how to tell that it is there, on any distribution
packages='
build      gcc                    has_command cc
build      libc6-dev              has_header cc stdio.h
build      meson                  has_command meson
build      ninja-build            has_command ninja
build      pkg-config             has_command pkg-config
build      python3                has_command python3
build      libglib2.0-dev         has_library glib-2.0
build      libcapstone-dev        has_library capstone
build      libjansson-dev         has_library jansson
build      libxxhash-dev          has_library libxxhash
build      libdw-dev              has_library libdw
build      libbz2-dev             has_header cc bzlib.h
build      libelf-dev             has_library libelf
build      libffi-dev             has_library libffi
build      libiberty-dev          has_header cc libiberty/ansidecl.h
build      zlib1g-dev             has_library zlib
guests     gcc-aarch64-linux-gnu  has_command aarch64-linux-gnu-gcc
guests     libc6-dev-arm64-cross  has_header aarch64-linux-gnu-gcc stdio.h
qemu       qemu-user              has_command qemu-aarch64
test       gdb-multiarch          has_command gdb-multiarch
test       lldb                   has_command lldb
test       g++-aarch64-linux-gnu  has_command aarch64-linux-gnu-g++
test       libcriterion-dev       has_library criterion
test       python3-pytest         python_tool pytest --version
test       chromium               has_command chromium
test       clang                  has_command clang
test       spin                   has_command spin
test       cmake                  has_command cmake
test       make                   has_command make
test       golang-go              has_command go
test       cargo                  has_command /usr/bin/cargo
test       lld                    has_command ld.lld
test       groff-base             has_command groff
test       util-linux             has_command unshare
test       mount                  has_command mount
package    dpkg                   has_command dpkg-deb
sanitize   clang                  has_command clang
sanitize   libclang-rt-dev        has_sanitizers
bench      time                   env time --version
lint       git                    has_command git
lint       clang-format           has_command clang-format
lint       clang-tidy             has_command clang-tidy
lint       shellcheck             has_command shellcheck
lint       flake8                 python_tool flake8 --version
lint       mypy                   python_tool mypy --version
'

has_command() {
    command -v "$1"
}

has_library() {
    pkg-config --exists "$1"
}

has_header() {
    "$1" -E -include "$2" -x c /dev/null
}

has_sanitizers() {
    compgen -G "$(clang -print-runtime-dir)/libclang_rt.asan*"
}

# Debian installs these for its own Python, which need not be the first on PATH.
python_tool() {
    if /usr/bin/python3 -c "import importlib.util as u, sys; sys.exit(not u.find_spec('$1'))" 2>/dev/null; then
        /usr/bin/python3 -m "$@"
    else
        "$@"
    fi
}

fail() {
    echo "${0##*/}: $*" >&2
    exit 1
}

missing_packages() {
    local row
    while read -ra row; do
        if [[ ${#row[@]} -gt 0 && " $* " == *" ${row[0]} "* ]] && ! "${row[@]:2}" </dev/null &>/dev/null; then
            echo "${row[1]}"
        fi
    done <<<"$packages"
}

# need PURPOSE...: installs what is missing for those purposes.
need() {
    local missing as_root=()
    mapfile -t missing < <(missing_packages "$@")
    ((${#missing[@]} > 0)) || return 0

    has_command apt-get >/dev/null || fail "install your system's counterparts of these Debian packages: ${missing[*]}"
    if ((EUID != 0)); then
        has_command sudo >/dev/null || fail "as root, run: apt-get install ${missing[*]}"
        as_root=(sudo)
    fi
    echo "Installing ${missing[*]}" >&2
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120)
    # One unreachable source fails the update, and the packages may well come from another.
    "${apt[@]}" update </dev/null >&2 || true
    "${apt[@]}" install -y --no-install-recommends "${missing[@]}" </dev/null >&2 ||
        fail "could not install ${missing[*]}"
}

# configure_for TARGET...
configure_for() {
    [[ -f $build/build.ninja ]] || quietly meson setup "$build" "$root"
    # A target is left out if what it needs was missing when the folder was configured.
    ninja -C "$build" -t query "$@" &>/dev/null || quietly meson setup --reconfigure "$build" "$root"
}

# use_sanitized_build NAME SANITIZERS [COMPILER-OPTION...]: from here on, the build folder is one inside the usual one.
use_sanitized_build() {
    build=$usual_build/$1
    TMEMU_BUILD=$build
    [[ -f $build/build.ninja ]] ||
        CC=clang quietly meson setup "$build" "$root" -Doptimization=1 -Ddebug=false -Db_sanitize="$2" \
            -Db_lundef=false -Dc_args="-gline-tables-only -fno-sanitize-recover=all ${*:3}"
}

# compile TARGET...
compile() {
    configure_for "$@"
    ninja -C "$build" -n "$@" 2>/dev/null | grep -q 'no work to do' || ninja -C "$build" "$@" </dev/null >&2
}

# Shows a command's output only if it fails.
quietly() {
    local output
    output=$("$@" </dev/null 2>&1) || fail "$* failed:"$'\n'"$output"
}
