//! `cargo compare` as a user runs it. No test looks at a speed.

use latchless::atomic::is_lock_free;
use latchless_bench::{Entry, Progress, entries};
use serde_json::Value;
use std::process::{Command, Output};

fn compare(args: &str) -> Output {
    let program = env!("CARGO_BIN_EXE_latchless-compare");
    Command::new(program).args(args.split_whitespace()).output().unwrap()
}

/// The standard output of the shortest possible run.
fn brief(args: &str) -> String {
    let output = compare(&format!("--rounds 1 --millis 1 {args}"));
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn json(args: &str) -> Value {
    serde_json::from_str(&brief(&format!("--json {args}"))).unwrap()
}

fn items<'a>(value: &'a Value, key: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    value[key].as_array().unwrap().iter()
}

#[test]
fn every_entry_runs_and_passes_its_check() {
    let report = json("--threads 2 --work some");
    let rows: Vec<_> = items(&report, "races").flat_map(|race| items(race, "rows")).collect();
    assert_eq!(rows.len(), entries().len());
    for row in rows {
        assert!((0.0..=1.0).contains(&row["fairness"].as_f64().unwrap()), "{row}");
        assert!(
            row["false_empties"] == 0
                || !row["contender"].as_str().unwrap().starts_with("latchless"),
            "{row}"
        );
    }
}

/// `.ci/no-cas2` runs this on a processor that lacks the instruction.
#[test]
fn what_needs_cas2_is_called_lock_free_only_with_it() {
    let needs_cas2 = |entry: &&Entry| match entry.contender {
        "ll-sc" | "latchless-bounded" | "latchless-ms" => true,
        contender => contender == "latchless" && entry.workload.starts_with("stack"),
    };
    let claims = Vec::from_iter(entries().iter().filter(needs_cas2).map(|entry| entry.progress));
    let truth = if is_lock_free() { Progress::LockFree } else { Progress::Blocking };
    assert!(claims.len() >= 7 && claims.iter().all(|&claim| claim == truth), "{claims:?}");
}

#[test]
fn filters_choose_and_the_baseline_stays() {
    let report = json("stack --contender sdd,std --threads 2,1 --work some");
    let races = items(&report, "races").map(|race| {
        let names: Vec<_> =
            items(race, "rows").map(|row| row["contender"].as_str().unwrap()).collect();
        assert_eq!(names, ["sdd", "semaphore", "std-mutex"]);
        format!("{} {} {}", race["workload"], race["threads"], race["work"]).replace('"', "")
    });
    assert_eq!(
        Vec::from_iter(races),
        ["stack-pairs 1 some", "stack-pairs 2 some", "stack-split 2 some"]
    );
}

#[test]
fn a_target_is_the_ratio_to_the_fastest_peer() {
    let report = json("--targets stack");
    assert_eq!(items(&report, "targets").count(), 3);
    for (race, verdict) in items(&report, "races").zip(items(&report, "targets")) {
        let speed = |name: &str| {
            let row = items(race, "rows").find(|row| row["contender"] == name).unwrap();
            row["median_mops"].as_f64().unwrap()
        };
        let expected = speed("latchless") / speed("lockfree").max(speed("sdd"));
        let ratio = verdict["ratio"].as_f64().unwrap();
        assert!((ratio - expected).abs() <= 1e-9 * expected);
        assert_eq!(verdict["met"], ratio >= verdict["target"].as_f64().unwrap());
    }
}

#[test]
fn the_tables_name_what_ran() {
    let text = brief("counter -t 1 -w none");
    for expected in [
        "counter, 1 thread, no work",
        "cas-loop            lock-free",
        "1.00x",
        "Targets",
        "What to pick",
    ] {
        assert!(text.contains(expected), "no {expected:?} in:\n{text}");
    }
    assert!(brief("disjoint -t 3").contains(&format!("({}", latchless::elision::path())));
    assert!(!brief("buffer,philosophers,lock-empty -t 3").contains("peterson"));
    assert!(brief("--list").contains("queue-split\n  latchless "));
}

#[test]
#[cfg(target_os = "linux")]
fn a_stalled_thread_is_stalled_and_tails_and_memory_are_recorded() {
    let report = json("counter -c fetch-add -t 2 -w none");
    for row in items(&report["races"][0], "rows") {
        let times =
            ["p50", "p99", "p999", "max"].map(|name| row["latency"][name].as_u64().unwrap());
        assert!(times.is_sorted() && times[3] > 0 && row["peak_bytes"].is_number(), "{row}");
        assert_eq!(row["beside_stall"]["stalls"], 25);
    }
}

#[test]
fn the_report_is_one_page_with_plots_and_advice() {
    let path = format!("{}/report.html", env!("CARGO_TARGET_TMPDIR"));
    let program = env!("CARGO_BIN_EXE_latchless-compare");
    let args = "lock- -c ticket -t 1,2 --rounds 1 --millis 1 --report".split(' ');
    assert!(Command::new(program).args(args).arg(&path).output().unwrap().status.success());
    let page = std::fs::read_to_string(path).unwrap();
    assert!(["<svg", "Spin or park", "is fastest", "cores"].iter().all(|part| page.contains(part)));
    assert!(!page.contains("src=") && !page.contains("<link") && !page.contains("<script"));
    assert!(
        String::from_utf8_lossy(&compare("counter --report .").stderr)
            .contains("cannot write the report")
    );
}

#[test]
fn a_bad_flag_gets_a_clear_error() {
    for (args, expected) in [
        ("--thread 2", "--threads"),
        ("--threads 0", "0 is not in 1..=4096"),
        ("--threads two", "invalid value 'two'"),
        ("--work lots", "possible values: none, some"),
        ("--rounds 0", "0 is not in"),
        ("tree", "no workload matches 'tree'; choose from: bounded-buffer, counter,"),
        ("stack -c crossbeam", "no contender matches 'crossbeam'"),
        ("split --threads 1", "needs at least 2 threads"),
        ("stack-split --targets", "none of these workloads has a target"),
    ] {
        let output = compare(args);
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && error.contains(expected), "{args}: {error}");
    }
}
