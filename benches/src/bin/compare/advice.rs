//! What to pick on this machine, worked out from the figures.

use crate::measure::{Race, Row};
use latchless_bench::Work;

/// Below this, the slowest thread counts as starved.
const LEAST_FAIRNESS: f64 = 0.25;

/// One line for each workload, judged where its threads contend the most.
pub fn advise(races: &[Race]) -> Vec<(&'static str, String)> {
    let hardest = races.chunk_by(|a, b| a.workload == b.workload).filter_map(|races| {
        races.iter().max_by_key(|race| (race.work == Work::None, race.threads))
    });
    hardest.filter_map(|race| Some((race.workload, pick(race)?))).collect()
}

fn pick(race: &Race) -> Option<String> {
    let fastest = |wanted: fn(&Row) -> bool| {
        race.rows
            .iter()
            .filter(|row| wanted(row))
            .max_by(|a, b| a.median_mops.total_cmp(&b.median_mops))
    };
    let best = fastest(|_| true)?;
    let mut line = format!(
        "With {}, {} is fastest, at {:.1}x the semaphore.",
        race.conditions(),
        best.contender,
        best.vs_semaphore
    );
    let mut offer = |need: &str, other: Option<&Row>| {
        if let Some(other) = other.filter(|other| other.contender != best.contender) {
            let share = 100.0 * other.median_mops / best.median_mops;
            line += &format!(" If {need}, take {}, at {share:.0}% of that speed.", other.contender);
        }
    };
    offer("no thread may starve", fastest(|row| row.fairness >= LEAST_FAIRNESS));
    offer(
        "a stalled thread must not stop the rest",
        fastest(|row| row.progress != "blocking" && row.false_empties == 0),
    );
    Some(line)
}

#[test]
fn the_advice_follows_the_figures() {
    let row = |contender, progress, median_mops, fairness| Row {
        contender,
        progress,
        median_mops,
        fairness,
        vs_semaphore: median_mops / 10.0,
        ..Row::default()
    };
    let race =
        |threads, rows| Race { workload: "job", threads, work: Work::None, run_millis: 1.0, rows };
    let crowded = vec![
        row("greedy", "blocking", 40.0, 0.0),
        row("even", "blocking", 30.0, 1.0),
        row("free", "lock-free", 20.0, 0.9),
    ];
    let races = [race(1, vec![row("alone", "blocking", 99.0, 1.0)]), race(8, crowded)];
    let expected = "With 8 threads, no work between operations, greedy is fastest, at 4.0x the semaphore. \
        If no thread may starve, take even, at 75% of that speed. \
        If a stalled thread must not stop the rest, take free, at 50% of that speed.";
    assert_eq!(advise(&races), [("job", expected.to_owned())]);
}
