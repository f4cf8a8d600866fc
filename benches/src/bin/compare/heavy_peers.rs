//! The peers that an ordinary build leaves out, because they are slow to build.

use crate::args::{self, Args};
use latchless_bench::Entry;

/// The contenders and the workloads behind the feature `heavy-peers`.
const CONTENDERS: [&str; 3] = ["async-stm", "async-channel", "tokio"];
const WORKLOADS: [&str; 7] = [
    "tokio-unbounded",
    "tokio-unbounded-fan-in",
    "tokio-1024",
    "tokio-1024-fan-in",
    "tokio-permit",
    "tokio-permit-held",
    "tokio-permit-crowd",
];

/// The peer or workload that a filter can only mean, if this build's `entries` lack it.
pub fn missing(args: &Args, entries: &[Entry]) -> Option<&'static str> {
    let find = |filters: &[String], name: fn(&Entry) -> &'static str, heavy: &[&'static str]| {
        let is_built = |filter: &&String| entries.iter().any(|entry| name(entry).contains(*filter));
        let mut unmatched = filters.iter().filter(|filter| !is_built(filter));
        unmatched
            .find_map(|filter| heavy.iter().copied().find(|name| name.contains(filter.as_str())))
    };
    find(&args.contenders, |entry| entry.contender, &CONTENDERS)
        .or_else(|| find(&args.workloads, |entry| entry.workload, &WORKLOADS))
}

/// In a checkout, has cargo build the peers and run the same command in this process's place. Returns
/// only where that cannot be done, with what the user can do instead.
pub fn run_with(peer: &str) -> String {
    if !args::is_run_by_cargo() {
        return format!(
            "{peer} is not in this build; install it again with `--features heavy-peers`"
        );
    }
    // Elsewhere, cargo cannot replace a program that is running.
    #[cfg(unix)]
    if let Some(cargo) = std::env::var_os("CARGO") {
        use std::os::unix::process::CommandExt;
        eprintln!("note: {peer} is not in this build, so this runs as `cargo compare-all`");
        let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
        let _failure = std::process::Command::new(cargo)
            .args([
                "run",
                "--release",
                "--features",
                "heavy-peers",
                "--manifest-path",
                manifest,
                "--",
            ])
            .args(std::env::args_os().skip(1))
            .exec();
    }
    format!("{peer} is not in this build; use `cargo compare-all`")
}

#[test]
fn a_peer_is_missing_only_if_nothing_that_is_built_matches() {
    use clap::Parser;
    let (all, mut light) = (latchless_bench::entries(), latchless_bench::entries());
    light.retain(|entry| {
        !CONTENDERS.contains(&entry.contender) && !WORKLOADS.contains(&entry.workload)
    });
    assert_eq!(missing(&Args::parse_from(["compare", "tokio"]), &light), Some("tokio-unbounded"));
    let missing = |names, entries| missing(&Args::parse_from(["compare", "-c", names]), entries);
    assert_eq!(missing("sdd,async", &light), Some("async-stm"));
    assert_eq!(
        [missing("stm", &light), missing("tree", &light), missing("async", &all)],
        [None; 3]
    );
}
