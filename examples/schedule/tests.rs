use super::notation::{Step, parse};
use crate::{lesson, replays, report};

/// The report, with each run of spaces as one.
fn output(text: &str) -> String {
    let report = report(&parse(text).unwrap());
    Vec::from_iter(report.split(' ').filter(|word| !word.is_empty())).join(" ")
}

#[track_caller]
fn assert_says(text: &str, in_order: &[&str]) {
    let output = output(text);
    let mut rest = output.as_str();
    for words in in_order {
        rest = rest.split_once(words).unwrap_or_else(|| panic!("no {words:?} in\n{output}")).1;
    }
}

#[test]
fn a_lost_update_is_told_step_by_step() {
    assert_says(
        "r1(A) w2(A) w1(A) c1 c2",
        &[
            "r1(A) before w2(A): T1 -> T2\n w2(A) before w1(A): T2 -> T1\n",
            "not serializable by its conflicts. Cycle: T1 -> T2 -> T1",
            "w2(A) T2 rolls back: it may not wait for the older T1 A: shared lock of T1",
            "w1(A) T1 writes A: exclusive lock of T1",
            "T2 restarts with timestamp 2",
            "w1(A) T1 rolls back: the younger T2 has written it A: read 1, write 2 (uncommitted)",
            "T1 restarts with timestamp 3\n r1(A) T1 reads T2's value",
            "w1(A) T1 goes on: its write is obsolete",
            "Optimistic",
            "admitted",
        ],
    );
}

#[test]
fn a_waiter_holds_its_steps_back_until_the_lock_is_free() {
    assert_says(
        "r7(B) w3(A) r7(A) w7(B) a3",
        &[
            "Serial order: T7\n",
            "r7(A) T7 waits for T3 A: exclusive lock of T3, wanted by T7",
            "w7(B) (held back while T7 waits)",
            "r7(A) T7 reads the initial value",
            "w7(B) T7 writes",
            "c7 T7 commits A: free; B: free\n => 1 wait and 0 rollbacks",
        ],
    );
}

#[test]
fn optimistic_validation_fails_at_the_commit() {
    assert_says("r1(A) w2(A) c2 w1(B)", &["Optimistic", "c1 T1 rolls back", "reads T2's value"]);
}

#[test]
fn a_serial_schedule_with_no_commits_is_admitted_by_all() {
    let schedule = parse("r1(A) w1(A) r2(A) w2(A)").unwrap();
    assert!(replays(&schedule).iter().all(|replay| replay.is_admitted()));
}

#[test]
fn a_commit_on_uncommitted_data_is_pointed_out() {
    assert_says("w1(A) r2(A) c2 a1", &["not recoverable: T2 commits on T1's uncommitted A"]);
    assert!(!output("w1(A) w2(A) a2 r3(A) c1 c3").contains("recoverable"));
}

#[test]
fn other_spellings_give_the_same_output() {
    for text in ["R1(A) W2(A) C1 C2", "r1[A], w2[A]; c1,c2;", "\tr1(A)w2(A)c1\nc2"] {
        assert_eq!(output(text), output("r1(A) w2(A) c1 c2"));
    }
}

#[test]
fn an_error_points_at_its_place() {
    let mistakes = [
        ("", 0),
        ("r1(A) x2(A)", 6),
        ("r(A)", 1),
        ("r1 (A)", 2),
        ("r1()", 3),
        ("r1(A]", 4),
        ("r1(Ä) w1(A", 10),
        ("c1(A)", 2),
        ("w1(A) c1 r1(A)", 9),
        ("r99999999999(A)", 1),
    ];
    for (text, column) in mistakes {
        let message = parse(text).unwrap_err().to_string();
        assert!(message.ends_with(&format!("\n  {text}\n  {}^", " ".repeat(column))), "{message}");
    }
}

#[test]
fn the_lesson_shows_what_it_says() {
    assert_eq!(lesson().matches("It is conflict-serializable").count(), 2);
}

/// Every order of the steps in `programs` that keeps each program's own.
fn interleavings(programs: &[&[Step]]) -> Vec<Vec<Step>> {
    let mut all = Vec::new();
    for (index, program) in programs.iter().enumerate() {
        let Some((first, rest)) = program.split_first() else { continue };
        let mut others = programs.to_vec();
        others[index] = rest;
        all.extend(
            interleavings(&others).iter().map(|rest| [std::slice::from_ref(first), rest].concat()),
        );
    }
    if all.is_empty() { vec![Vec::new()] } else { all }
}

#[test]
fn locking_and_timestamps_admit_only_what_is_serializable() {
    let programs = ["r1(A) w1(B)", "r2(B) w2(A)", "w3(A)"].map(|text| parse(text).unwrap());
    let mut admitted = [0; 2];
    for schedule in interleavings(&programs.each_ref().map(Vec::as_slice)) {
        let [locking, timestamps, _, optimistic] = replays(&schedule).map(|it| it.is_admitted());
        let verdict = super::conflicts::explain(&schedule).concat();
        assert!(
            !(locking || timestamps)
                || verdict.contains("Serial order") && !verdict.contains("recoverable"),
            "{schedule:?}"
        );
        assert!(optimistic || !locking, "{schedule:?}");
        admitted = [admitted[0] + u32::from(locking), admitted[1] + u32::from(timestamps)];
    }
    assert!(admitted.iter().all(|count| (7..560).contains(count)), "{admitted:?}");
}
