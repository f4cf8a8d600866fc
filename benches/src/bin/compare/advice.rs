//! What to pick, said only where the rounds bear it out.

use crate::results::{LEAST_ROUNDS, LEAST_RUN, Row};
use crate::standings::{Contender, Role, Standing};

/// A smaller lead comes and goes with the layout of the code.
const LEAST_LEAD: f64 = 1.1;
/// Below this, the slowest thread counts as starved.
const LEAST_FAIRNESS: f64 = 0.25;
/// Time for each of a core's threads. In a shorter run the scheduler, whose slices last some
/// milliseconds, decides who starves, and not the contender.
const MILLIS_TO_JUDGE_FAIRNESS: f64 = 100.0;

/// A few sentences on one standing, which was measured on so many `cores`.
pub fn advise(standing: &Standing, cores: usize) -> String {
    let (first, millis) = (&standing.races[0], LEAST_RUN.as_secs_f64() * 1e3);
    if first.rows[0].mops_by_round.len() < LEAST_ROUNDS || first.run_millis < millis {
        return format!(
            "No advice: that takes at least --rounds {LEAST_ROUNDS} and --millis {millis}."
        );
    }
    let leader = standing.ranking.iter().find(|contender| contender.may_be_advised());
    let leader = leader.expect("the semaphore runs at every thread count, and never errs");
    let has_unelided = first.rows.iter().any(|row| row.is_not_elided);
    let sentences = [
        rival(standing, leader).map(|rival| speed(standing, leader, rival)),
        stalls(standing, leader),
        starvation(standing, leader, cores),
        has_unelided.then(|| "Elided locks that ran as ordinary ones here are not ranked.".into()),
    ];
    let sentences: Vec<_> = sentences.into_iter().flatten().collect();
    if sentences.is_empty() {
        "No advice: only the semaphore can be ranked at every thread count.".into()
    } else {
        sentences.join(" ")
    }
}

/// The choice that a reader weighs against the leader: the best of the other kind if there is one, and
/// else one that the summary shows, or the runner-up.
fn rival<'s, 'a>(standing: &'s Standing<'a>, leader: &Contender) -> Option<&'s Contender<'a>> {
    use Role::*;
    let holders =
        [BestNonBlocking, BestBlocking, Ours, Peer, Baseline].map(|role| standing.holder(role));
    let mut candidates = holders.into_iter().flatten().chain(&standing.ranking);
    candidates.find(|other| other.name() != leader.name() && other.may_be_advised())
}

/// Says "take" only of a leader that is ahead of both its rival and the runner-up.
fn speed(standing: &Standing, leader: &Contender, rival: &Contender) -> String {
    let (first, second) = (leader.name(), rival.name());
    let runner_up =
        standing.ranking.iter().filter(|it| it.may_be_advised()).nth(1).unwrap_or(rival);
    match (wins(standing, leader, rival), wins(standing, rival, leader)) {
        (None, None) => format!("For speed, {first} and {second} are too close to call."),
        (Some(wins), Some(losses)) => {
            format!("{first} beats {second} {wins}, but {second} wins {losses}.")
        }
        (None, Some(wins)) => format!("{second} beats {first} only {wins}."),
        (Some(wins), None) if !is_ahead(leader, rival) => {
            format!("{first} beats {second} only {wins}.")
        }
        (Some(wins), None) if !is_ahead(leader, runner_up) => {
            format!(
                "{first} beats {second} {wins}, but has no clear lead over {}.",
                runner_up.name()
            )
        }
        (Some(wins), None) => format!("For speed, take {first}: it beats {second} {wins}."),
    }
}

/// Whether `leader` clearly wins at most thread counts, and clearly loses at none.
fn is_ahead(leader: &Contender, other: &Contender) -> bool {
    let pairs = || leader.rows.iter().zip(&other.rows);
    let won = pairs().filter(|(own, theirs)| clearly_beats(own, theirs)).count();
    2 * won > leader.rows.len() && !pairs().any(|(own, theirs)| clearly_beats(theirs, own))
}

/// Where `winner` clearly beats `loser`, as in "at 2 and 8 threads (1.5x to 3.0x)".
fn wins(standing: &Standing, winner: &Contender, loser: &Contender) -> Option<String> {
    let (mut counts, mut ratios) = (Vec::new(), Vec::new());
    for ((race, winner), loser) in standing.races.iter().zip(&winner.rows).zip(&loser.rows) {
        if clearly_beats(winner, loser) {
            counts.push(race.threads.to_string());
            ratios.push(winner.median_mops / loser.median_mops);
        }
    }
    let threads = match counts.split_last()? {
        (last, []) if last == "1" => "1 thread".to_owned(),
        (last, []) => format!("{last} threads"),
        (last, others) => format!("{} and {last} threads", others.join(", ")),
    };
    ratios.sort_by(f64::total_cmp);
    let mut range = vec![times(ratios[0]), times(ratios[ratios.len() - 1])];
    range.dedup();
    Some(format!("at {threads} ({})", range.join(" to ")))
}

fn times(ratio: f64) -> String {
    match ratio {
        ..9.95 => format!("{ratio:.1}x"),
        ..1000.0 => format!("{ratio:.0}x"),
        _ => "over 1000x".into(),
    }
}

/// Whether the lead is large enough to matter, and steady by Mann and Whitney's rank test. The bound
/// is the one that three rounds reach only if none overlap, which by chance is one time in twenty.
fn clearly_beats(winner: &Row, loser: &Row) -> bool {
    let (fast, slow) = (&winner.mops_by_round, &loser.mops_by_round);
    let pairs_won: usize = fast.iter().map(|a| slow.iter().filter(|&b| a > b).count()).sum();
    let (pairs, samples) = ((fast.len() * slow.len()) as f64, (fast.len() + slow.len()) as f64);
    let deviation = (pairs * (samples + 1.0) / 12.0).sqrt();
    pairs_won as f64 - pairs / 2.0 > 1.9 * deviation
        && winner.median_mops >= LEAST_LEAD * loser.median_mops
}

/// Rests on the guarantee, unless this workload's stalls cast doubt on it.
fn stalls(standing: &Standing, leader: &Contender) -> Option<String> {
    let best = standing.holder(Role::BestNonBlocking)?;
    let name = best.name();
    if best.beside_stall().is_some_and(|stall| stall.others.blocked > 0) {
        return Some(format!("{name} was stopped, as the allocator or a busy machine can cause."));
    }
    leader
        .is_blocking()
        .then(|| format!("If a stalled thread must not stop the rest, take {name}."))
}

/// Says what was seen with the most threads, which is no promise for another run.
fn starvation(standing: &Standing, leader: &Contender, cores: usize) -> Option<String> {
    let last = standing.races.len() - 1;
    let race = &standing.races[last];
    let millis_each = race.run_millis / race.threads.div_ceil(cores) as f64;
    if millis_each < MILLIS_TO_JUDGE_FAIRNESS || leader.rows[last].fairness >= LEAST_FAIRNESS {
        return None;
    }
    let seen = format!("At {} threads, {} starved one in most rounds", race.threads, leader.name());
    let is_even =
        |it: &&Contender| it.may_be_advised() && it.rows[last].worst_fairness >= LEAST_FAIRNESS;
    Some(match standing.ranking.iter().find(is_even) {
        Some(even) => format!("{seen}, and {} in none.", even.name()),
        None => format!("{seen}."),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::results::Race;
    use crate::results::made_up::{race, rounds, row, stopped};
    use crate::standings::standings;

    fn advice(races: &[Race]) -> String {
        advise(&standings(races)[0], 2)
    }

    /// A lock-free counter against the semaphore, whose speeds are these at 1, 2 and 8 threads.
    fn duel(speeds: [(f64, f64); 3]) -> String {
        let races = [1, 2, 8].into_iter().zip(speeds).map(|(threads, (free, locked))| {
            race(
                "counter",
                threads,
                vec![row("latchless", "lock-free", free), row("semaphore", "blocking", locked)],
            )
        });
        advice(&Vec::from_iter(races))
    }

    #[test]
    fn the_advice_follows_the_figures() {
        assert_eq!(
            duel([(10.0, 10.0), (15.0, 10.0), (120.0, 10.0)]),
            "For speed, take latchless: it beats semaphore at 2 and 8 threads (1.5x to 12x)."
        );
        assert_eq!(
            duel([(5.0, 10.0), (10.0, 10.0), (40.0, 10.0)]),
            "latchless beats semaphore at 8 threads (4.0x), but semaphore wins at 1 thread (2.0x)."
        );
        assert_eq!(
            duel([(5.0, 10.0), (5.0, 10.0), (0.0, 10.0)]),
            "For speed, take semaphore: it beats latchless at 1, 2 and 8 threads (2.0x to over 1000x). \
             If a stalled thread must not stop the rest, take latchless."
        );
    }

    #[test]
    fn a_small_or_unsteady_lead_names_no_winner() {
        let close = "For speed, latchless and semaphore are too close to call.";
        assert_eq!(duel([(10.9, 10.0); 3]), close);
        let against_ten = |speeds: &[f64]| {
            let locked = rounds("semaphore", "blocking", &vec![10.0; speeds.len()]);
            advice(&[race("counter", 2, vec![rounds("latchless", "lock-free", speeds), locked])])
        };
        assert_eq!(against_ten(&[30.0, 30.0, 9.0]), close);
        // Among many rounds, one that a busy machine spoiled does not hide a lead.
        assert!(against_ten(&[30.0, 30.0, 30.0, 30.0, 30.0, 30.0, 9.0]).contains("take latchless"));
        assert_eq!(
            against_ten(&[30.0, 30.0]),
            "No advice: that takes at least --rounds 3 and --millis 5."
        );
    }

    #[test]
    fn nothing_is_recommended_on_one_win_or_beside_its_equal() {
        assert_eq!(
            duel([(20.0, 10.0), (10.0, 10.0), (10.0, 10.0)]),
            "latchless beats semaphore only at 1 thread (2.0x)."
        );
        let rows = vec![
            row("rtrb", "wait-free", 41.0),
            row("latchless", "wait-free", 40.0),
            row("semaphore", "blocking", 10.0),
        ];
        assert_eq!(
            advice(&[race("spsc", 2, rows)]),
            "rtrb beats semaphore at 2 threads (4.1x), but has no clear lead over latchless."
        );
    }

    #[test]
    fn a_lock_that_was_not_elided_is_not_recommended() {
        let rows = vec![
            Row { is_not_elided: true, ..row("hle", "blocking", 90.0) },
            Row { is_not_elided: true, ..row("elision", "blocking", 40.0) },
            row("parking-lot", "blocking", 20.0),
            row("semaphore", "blocking", 10.0),
        ];
        assert_eq!(
            advice(&[race("disjoint", 8, rows)]),
            "For speed, take parking-lot: it beats semaphore at 8 threads (2.0x). \
             Elided locks that ran as ordinary ones here are not ranked."
        );
    }

    #[test]
    fn one_that_was_stopped_is_not_recommended_for_stalls() {
        let advises = |times| {
            let free = Row { beside_stall: stopped(times), ..row("sdd", "lock-free", 1.0) };
            advice(&[race("stack-pairs", 2, vec![free, row("semaphore", "blocking", 9.0)])])
                .contains("take sdd")
        };
        assert_eq!([0, 1].map(advises), [true, false]);
    }

    #[test]
    fn starvation_is_judged_only_in_long_runs() {
        let after = |run_millis| {
            let greedy = Row { fairness: 0.0, worst_fairness: 0.0, ..row("tas", "blocking", 40.0) };
            let rows = vec![greedy, row("semaphore", "blocking", 10.0)];
            advice(&[Race { run_millis, ..race("lock-short", 8, rows) }])
        };
        assert!(!after(399.0).contains("starve"));
        assert!(
            after(400.0)
                .ends_with("At 8 threads, tas starved one in most rounds, and semaphore in none.")
        );
        assert!(after(4.0).starts_with("No advice"));
    }
}
