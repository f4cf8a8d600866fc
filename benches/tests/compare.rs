//! `cargo compare` as a user runs it. No test looks at a speed.

use latchless::atomic::is_lock_free;
use latchless_bench::{Entry, Progress, entries};
use serde_json::Value;
use std::path::Path;
use std::process::{Command, Output};

fn compare(args: &str) -> Output {
    let program = env!("CARGO_BIN_EXE_latchless-compare");
    let folder = env!("CARGO_TARGET_TMPDIR");
    Command::new(program).args(args.split_whitespace()).current_dir(folder).output().unwrap()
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

/// The standard output of the shortest possible run, and the page that it writes to `file`.
fn with_page(args: &str, file: &str) -> (String, String) {
    let text = brief(&format!("{args} --report {file}"));
    (text, std::fs::read_to_string(Path::new(env!("CARGO_TARGET_TMPDIR")).join(file)).unwrap())
}

fn items<'a>(value: &'a Value, key: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    value[key].as_array().unwrap().iter()
}

#[test]
fn every_entry_runs_and_passes_its_check() {
    let reports = [json("--threads 2 --work some"), json("fan-in --threads 4 --work some")];
    let races = reports.iter().flat_map(|report| items(report, "races"));
    let rows: Vec<_> = races.flat_map(|race| items(race, "rows")).collect();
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
    let is_trading = |it: &Entry| (it.workload, it.contender) == ("wait-free-pairs", "latchless");
    let claim = entries().into_iter().find(is_trading).unwrap().progress;
    assert_eq!(claim == Progress::Blocking, !is_lock_free());
}

#[test]
fn retries_are_given_only_where_they_are_counted() {
    let report = json("wait-free-pairs --threads 1");
    let race = items(&report, "races").next().unwrap();
    for row in items(race, "rows") {
        assert_eq!(row["most_retries"].as_u64(), (row["contender"] != "lockfree").then_some(0));
    }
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
    // Those of `Tagged` come first, and then those of `Epoch`.
    assert_eq!(items(&report, "targets").count(), 6);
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
fn a_busy_run_says_so_and_has_targets_of_its_own() {
    assert!(brief("counter -t 1 --busy").contains("beside a busy thread on each core"));
    let report = json("--busy --targets");
    assert!(report["busy"] == true && items(&report, "targets").count() == 4);
    assert!(items(&report, "targets").all(|verdict| verdict["peer"] == "std-mpsc"));
}

#[test]
fn the_tables_name_what_ran() {
    let text = brief("counter -t 1 -w none");
    for expected in
        ["counter, 1 thread, no work", "cas-loop            lock-free", "1.00x", "What to pick"]
    {
        assert!(text.contains(expected), "no {expected:?} in:\n{text}");
    }
    assert!(brief("disjoint -t 3").contains(&format!("({}", latchless::elision::path())));
    assert!(!brief("buffer,philosophers,lock-empty -t 3").contains("peterson"));
    assert!(brief("--list").contains("queue-split\n  latchless "));
}

#[test]
fn a_collections_tables_come_with_the_bytes_for_each_instance() {
    let (text, page) = with_page("spsc -t 1", "bytes.html");
    assert!(text.contains("Bytes for each instance") && page.contains("Mutex&lt;VecDeque"));
    let report = json("spsc -t 1");
    let queue = items(&report, "footprints").find(|it| it["name"] == "Queue").unwrap();
    assert_eq!(queue["new"], size_of::<latchless::Queue<u64>>());
    assert!(queue["used_once"].as_u64() > queue["new"].as_u64());
    assert!(!brief("counter -t 1").contains("Bytes for each instance"));
}

#[test]
fn a_quick_run_prints_only_the_summary() {
    let text = brief("--quick");
    assert!(text.lines().count() <= 80 && !text.contains("p99"), "{text}");
    let headings = text.lines().filter(|line| line.ends_with("behind a stalled thread"));
    let baselines = text.lines().filter(|line| line.contains(" semaphore "));
    assert_eq!([headings.count(), baselines.count()], [7, 7], "{text}");
    for expected in ["best non-blocking", "best blocking", "crossbeam-seg", "latchless (TVar)"] {
        assert!(text.contains(expected), "no {expected:?} in:\n{text}");
    }
}

#[test]
fn a_flag_or_a_name_gives_the_full_tables() {
    for args in ["--full", "counter", "-c cas-loop"] {
        let text = brief(&format!("--quick -t 1 {args}"));
        assert!(text.contains("p99") && text.contains("\n  cas-loop "), "{args}:\n{text}");
    }
}

#[test]
fn the_targets_are_printed_only_on_request() {
    for (args, is_shown) in [("counter -t 1", false), ("counter --targets", true)] {
        let (text, page) = with_page(args, "targets.html");
        for output in [text, page] {
            let has_verdict = output.contains("x  met") || output.contains("x  MISSED");
            assert_eq!([output.contains("Targets"), has_verdict], [is_shown; 2], "{output}");
        }
    }
}

/// Programs read these, so they are the same whatever the text shows.
#[test]
fn the_json_keeps_its_fields() {
    let keys = |value: &Value| {
        Vec::from_iter(value.as_object().unwrap().keys().map(String::as_str)).join(" ")
    };
    let report = json("counter -t 1");
    assert_eq!(keys(&report), "advice footprints machine races rounds targets");
    assert_eq!(keys(&report["machine"]), "arch cas2_is_lock_free cores os processor");
    assert_eq!(keys(&report["races"][0]), "rows run_millis threads work workload");
    assert_eq!(
        keys(&report["races"][0]["rows"][0]),
        "abort_rate beside_stall busy_cores contender fairness false_empties latency median_mops \
         mops_by_round most_retries path peak_bytes progress spread vs_semaphore worst_fairness"
    );
    assert_eq!(keys(&report["targets"][0]), "met name peer ratio target threads workload");
    assert_eq!(items(&report, "advice").count(), 1);
    assert!(report["advice"][0][0] == "counter" && report["advice"][0][1].is_string());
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
    let (_, page) = with_page("lock- -c ticket -t 1,2", "report.html");
    let parts =
        ["What to pick", "cores", "class=pick", "best blocking", "<svg", "Spin or park", "Method"];
    assert!(parts.map(|part| page.find(part).unwrap()).is_sorted(), "the answer comes first");
    assert!(!page.contains("src=") && !page.contains("<link") && !page.contains("<script"));
    assert!(
        String::from_utf8_lossy(&compare("counter --report .").stderr)
            .contains("cannot write the report")
    );
}

#[test]
fn a_contender_keeps_its_colour_and_a_blocking_one_is_dashed() {
    /// In each legend, the colour beside `name`, and whether its line is in several pieces.
    fn looks(page: &str, name: &str) -> Vec<(String, bool)> {
        let look = |(at, _)| {
            let (before_label, _) = page[..at].rsplit_once("<text").unwrap();
            let (_, sample) = before_label.rsplit_once("</text>").unwrap();
            let (_, colour) = sample.split_once("stroke=\"").unwrap();
            (colour[..7].to_owned(), sample.matches("<polyline").count() > 1)
        };
        page.match_indices(&format!("\n{name}\n</text>")).map(look).collect()
    }

    // The contenders differ from plot to plot, and so do the places of these two.
    let (_, page) =
        with_page("counter,queue-bursts,queue-large-pairs,stm-list -t 1", "colours.html");
    let (ours, baseline) = (looks(&page, "latchless"), looks(&page, "semaphore"));
    assert_eq!(baseline, vec![(baseline[0].0.clone(), true); 10]);
    // In the last two plots it is the STM, which blocks.
    assert_eq!(ours, Vec::from_iter((0..10).map(|plot| (ours[0].0.clone(), plot >= 8))));
    assert_ne!(ours[0].0, baseline[0].0);
}

#[test]
fn a_bad_flag_gets_a_clear_error() {
    for (args, expected) in [
        ("--thread 2", "--threads"),
        ("--threads 0", "0 is not in 1..=4096"),
        ("--threads two", "invalid value 'two'"),
        ("--work lots", "possible values: none, some"),
        ("--rounds 0", "0 is not in"),
        ("tree", "no workload matches 'tree'; choose from: bounded-buffer, channel-1024,"),
        ("stack -c crossbeam", "no contender matches 'crossbeam'"),
        ("split --threads 1", "needs at least 2 threads"),
        ("stack-split --targets", "none of these workloads has a target"),
    ] {
        let output = compare(args);
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && error.contains(expected), "{args}: {error}");
    }
}
