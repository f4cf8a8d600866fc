# What the jobs share. A job sources this first, and then stands in the workspace root.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

builds=${CARGO_TARGET_DIR:-target}
[[ $builds == /* ]] || builds=$PWD/$builds
# `.ci/run` runs the first list, and `.ci/all` both. `.ci/lint` checks that the workflow names every job.
quick_jobs=(lint builds test stall loom check package)
slow_jobs=(
    msrv minimal core debug "sanitize address" "sanitize address-debug" examples bench drop-in no-cas2 "sanitize thread"
    "cross aarch64" wine disks platforms
)

libraries=(--package=latchless{,-core,-stm,-check})
tested=("${libraries[@]}" --package latchless-durable-tests --package latchless-examples)
# The test programs for sanitizers and emulators. Those that count memory or page faults are left out.
stress_tests=("${tested[@]}" --test={types,soak,soundness,stm,durable,process})
# The types' tests, with nothing optimised. Races need speed to show, so those modules are left out.
debug_tests=(--profile dev --test={types,stm,durable} -- --skip races::)
# Without backtraces, whose code takes long to build.
build_std=(-Zbuild-std -Zbuild-std-features=panic-unwind)

step() {
    printf '\n==> %s\n' "$*"
    "$@"
}

fail() {
    echo "$0: $*" >&2
    exit 1
}

# Runs these jobs in turn, and prints the time of each.
run_jobs() {
    export CARGO_INCREMENTAL=0
    local job start times=()
    for job; do
        start=$SECONDS
        # Not quoted, since a job may have an argument.
        step .ci/$job
        times+=("$((SECONDS - start))" "$job")
    done
    echo
    printf '%5d s  %s\n' "${times[@]}" "$SECONDS" "in all"
}

# Gives the job a build directory of its own, so that its flags do not make other builds start over.
build_in() {
    export CARGO_TARGET_DIR="$builds/$1"
}

# The `rust-version` in this manifest.
oldest_rust() {
    sed -n 's/^rust-version = "\(.*\)"/\1/p' "$1"
}

need_component() {
    cargo "$1" --version >/dev/null 2>&1 || step rustup component add "$2"
}

# `cargo test`, for programs that a wrong `cfg` would leave empty.
run_some_tests() {
    local log=$CARGO_TARGET_DIR/tests.log
    cargo test "$@" | tee "$log"
    grep -qE '\b[1-9][0-9]* passed' "$log" || fail "no test ran"
}

# Lints and runs the test programs of this name, which exist only under a checker's `RUSTFLAGS`.
# Further arguments pick tests.
run_under_checker() {
    local targets=(--locked --profile models --package latchless --package latchless-stm --features stream --test "$1")
    need_component clippy clippy
    cargo clippy "${targets[@]}" --lib -- -D warnings
    run_some_tests "${targets[@]}" --config "target.'cfg(all())'.runner = '.ci/spread'" -- "${@:2}"
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# On Linux, makes it a failure to skip a test for want of real-time priority, and gets the right to that priority.
need_real_time() {
    [[ $OSTYPE == linux* ]] || return 0
    export LATCHLESS_REQUIRE_REAL_TIME=1
    chrt --fifo 30 true 2>/dev/null || step as_root prlimit --rtprio=30 --pid $$
}

# Installs these Debian packages, unless all are there.
need_packages() {
    command -v apt-get >/dev/null || fail "needs Debian or Ubuntu, for $*"
    local status
    status=$(dpkg-query --show --showformat '${db:Status-Status}\n' "$@" 2>&1 | sort -u) || true
    [[ $status != installed ]] || return 0
    step as_root apt-get update -qq
    step as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-remove --no-install-recommends "$@"
}

# Makes `cargo` accept `build_std`. On Debian, a toolchain without `rust-src` gives way to Debian's own,
# so that the job needs no access to rustup's server.
need_std_source() {
    export RUSTC_BOOTSTRAP=1
    if [[ -d $(rustc --print sysroot)/lib/rustlib/src/rust/library ]]; then
        return
    elif grep -qs '^ID=debian' /etc/os-release; then
        need_packages rustc-web cargo-web rust-web-src
        export RUSTC=/usr/bin/rustc RUSTDOC=/usr/bin/rustdoc
        cargo() { /usr/bin/cargo "$@"; }
    else
        step rustup component add rust-src
    fi
}
