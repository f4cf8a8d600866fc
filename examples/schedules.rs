//! Is a schedule serializable, and what does each protocol make of it?
//!
//! ```text
//! cargo run --example schedules -- "r1(A) w2(A) w1(A) c1 c2"
//! ```

mod schedule;

use latchless_stm::protocol::{TimestampOrdering, TwoPhaseLocking};
use schedule::notation::{Step, parse};
use schedule::replay::Replay;
use schedule::{conflicts, optimistic, schedulers};
use std::io::Write;
use std::process::ExitCode;

const USAGE: &str = "\
Usage: schedules [SCHEDULE]

  r1(A)  T1 reads A      c1  T1 commits, as it does after its last step if nothing is said
  w1(A)  T1 writes A     a1  T1 aborts

R1[A] means the same, but r1(a) does not. Spaces, commas or semicolons may stand between operations.
A transaction begins, and gets its timestamp, at its first operation.";

const ONLY_LOCKING: &str = "r1(A) w2(B) c2 r1(B) c1";
const ONLY_TIMESTAMPS: &str = "r1(A) w2(A) c2 w1(B) c1";

/// For each of `replays`, its name and what a textbook's version may do differently.
const TITLES: [(&str, &str); 4] = [
    ("Strict two-phase locking, with wait-die", "a lock is kept until its transaction ends"),
    ("Strict timestamp ordering", "a read waits while the write before it is uncommitted"),
    (
        "Timestamp ordering with Thomas's write rule",
        "it needs only the view of a serial run, not its order of conflicts",
    ),
    (
        "Optimistic validation",
        "a write happens only at its commit, and one that only reads needs no check there",
    ),
];

fn replays(schedule: &[Step]) -> [Replay; 4] {
    [
        schedulers::play(&TwoPhaseLocking::new(), schedule),
        schedulers::play(&TimestampOrdering::new(), schedule),
        schedulers::play(&TimestampOrdering::with_thomas_write_rule(), schedule),
        optimistic::play(schedule),
    ]
}

fn report(schedule: &[Step]) -> String {
    let steps = Vec::from_iter(schedule.iter().map(Step::to_string)).join(" ");
    let mut lines = vec![format!("Schedule: {steps}"), String::new()];
    lines.extend(conflicts::explain(schedule));
    let mut previous = Vec::new();
    for ((title, remark), replay) in TITLES.into_iter().zip(replays(schedule)) {
        lines.extend([String::new(), title.into(), format!("  ({remark})")]);
        let own = replay.lines();
        lines.extend(if own == previous {
            vec!["  => the same as above".into()]
        } else {
            own.clone()
        });
        previous = own;
    }
    lines.join("\n")
}

/// Shows that neither protocol admits all that the other does.
fn lesson() -> String {
    let show = |text, expected| {
        let schedule = parse(text).expect("it is well formed");
        let [locking, timestamps, ..] = replays(&schedule);
        assert_eq!((locking.is_admitted(), timestamps.is_admitted()), expected);
        report(&schedule)
    };
    format!(
        "== Only locking admits this one: timestamps insist that whoever began first comes first\n\n{}\n\n\
         == Only timestamps admit this one: a lock is kept although its read is long over\n\n{}\n\n\
         Optimistic validation admits whatever locking does. Try your own: schedules \"r1(A) w2(A) w1(A) c1 c2\"",
        show(ONLY_LOCKING, (true, false)),
        show(ONLY_TIMESTAMPS, (false, true)),
    )
}

fn main() -> ExitCode {
    let words = Vec::from_iter(std::env::args_os().skip(1).map(|word| word.display().to_string()));
    let output = match words.join(" ").as_str() {
        _ if words.is_empty() => lesson(),
        "-h" | "--help" => USAGE.into(),
        text => match parse(text) {
            Ok(schedule) => report(&schedule),
            Err(mistake) => {
                eprintln!("{mistake}\n\n{USAGE}");
                return ExitCode::from(2);
            }
        },
    };
    match writeln!(std::io::stdout(), "{output}") {
        // A pager may have seen enough.
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
