//! Seeded random programs, against the oracle.

use crate::oracle::{self, Model};
use crate::program::{LOCATIONS, Op, Outcome, Program, outcomes, run, scenario};
use fastrand::Rng;
use latchless_check::atomic::Ordering::*;
use latchless_check::{Scenario, Search, loom, thread};
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

/// Each thread moves from location to location, and each location is shared, as it takes for a weak outcome.
fn program(seed: u64, size: usize) -> Program {
    let rng = &mut Rng::with_seed(seed);
    let (threads, locations) =
        (rng.usize(2..=(size / 2).min(4)), if rng.u8(..4) == 0 { LOCATIONS } else { 2 });
    // In eighths. The rule for `SeqCst` only shows where nearly all is `SeqCst`, or fenced.
    let (seq_cst, fences) = [(0, 1), (2, 2), (6, 1), (4, 4), (1, 6)][rng.usize(..5)];
    let (mut program, mut written, mut at) =
        (vec![Vec::new(); threads], [0; LOCATIONS], Vec::from_iter(0..threads));
    for step in 0..size {
        let thread = if step < threads { step } else { rng.usize(..threads) };
        if step >= threads && rng.u8(..8) < fences {
            program[thread].push(Op::Fence(
                [Acquire, Release, AcqRel, SeqCst, SeqCst, SeqCst][rng.usize(..6)],
            ));
        }
        at[thread] = (at[thread] + usize::from(rng.u8(..5) > 0)) % locations;
        let at = at[thread];
        let mut order =
            |weak: &[_]| if rng.u8(..8) < seq_cst { SeqCst } else { weak[rng.usize(..weak.len())] };
        let (load, store) = (order(&[Relaxed, Acquire]), order(&[Relaxed, Release]));
        let (update, value) = (order(&[Relaxed, Acquire, Release, AcqRel]), written[at] + 1);
        let op = match rng.u8(..if step < threads { 8 } else { 12 }) {
            0..4 => Op::Store(at, value, store),
            4 => Op::Swap(at, value, update),
            5 => Op::Cas(at, rng.u8(..value), value, [update, load]),
            _ => Op::Load(at, load),
        };
        written[at] += u8::from(!matches!(op, Op::Load(..)));
        program[thread].extend((rng.u8(..12) == 0).then_some(Op::IfSet).into_iter().chain([op]));
    }
    program
}

/// `LATCHLESS_PROGRAMS=seeds,steps` makes these tests longer.
fn programs(seeds: u64, size: usize) -> impl Iterator<Item = Program> {
    let asked = std::env::var("LATCHLESS_PROGRAMS").ok();
    let asked = asked.as_deref().and_then(|text| text.split_once(','));
    let (seeds, size) =
        asked.map_or((seeds, size), |(a, b)| (a.parse().unwrap(), b.parse().unwrap()));
    (0..seeds).map(move |seed| program(seed, size))
}

fn weak(program: &Program, search: Search) -> BTreeSet<Outcome> {
    outcomes(program, search, |it| it.weak_memory().without_delays())
}

#[test]
fn a_complete_search_has_exactly_the_outcomes_of_the_axioms() {
    let mut are_weak = 0;
    for program in programs(300, 6) {
        let reached = weak(&program, Search::complete());
        assert_eq!(
            reached,
            oracle::outcomes(&program, Model::Rc11WithCpp20Sequences),
            "{program:?}"
        );
        are_weak += usize::from(
            reached != outcomes(&program, Search::complete(), Scenario::without_delays),
        );
    }
    assert!(are_weak >= 60, "{are_weak}");
}

#[test]
fn so_has_a_search_that_reduces_nothing() {
    for program in programs(40, 5) {
        let expected = oracle::outcomes(&program, Model::Rc11WithCpp20Sequences);
        assert_eq!(weak(&program, Search::exhaustive(usize::MAX)), expected, "{program:?}");
    }
}

/// Spawns, joins and the bound's pruning must neither add nor lose anything.
#[test]
fn so_has_a_loom_model_and_with_a_bound_it_has_those_within_the_bound() {
    for (program, bound) in
        programs(60, 5).zip([None, Some(0), Some(1), Some(2)].into_iter().cycle())
    {
        let (all, own) = (Arc::new(Mutex::new(BTreeSet::new())), program.clone());
        let log = all.clone();
        let model = move || {
            let cells = &Default::default();
            let read = thread::scope(|scope| {
                let others =
                    Vec::from_iter(own[1..].iter().map(|ops| scope.spawn(move || run(ops, cells))));
                let first = run(&own[0], cells);
                Vec::from_iter(
                    [first].into_iter().chain(others.into_iter().map(|it| it.join().unwrap())),
                )
            });
            let last = cells.each_ref().map(|cell| cell.load(Relaxed));
            log.lock().unwrap().insert((read, last));
        };
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound = bound;
        builder.check(model.clone());
        let reached = std::mem::take(&mut *all.lock().unwrap());
        let allowed = oracle::outcomes(&program, Model::Rc11WithCpp20Sequences);
        let Some(bound) = bound else {
            assert_eq!(reached, allowed, "{program:?}");
            continue;
        };
        Scenario::from_fn(model)
            .weak_memory()
            .without_delays()
            .check(Search::exhaustive(bound))
            .unwrap();
        assert!(reached.is_subset(&allowed), "{program:?}");
        assert_eq!(all.lock().unwrap().difference(&reached).next(), None, "{bound} {program:?}");
    }
}

#[test]
fn each_weak_outcome_is_explained_and_replays() {
    let mut failures = 0;
    for program in programs(60, 6).take(200) {
        let in_order = outcomes(&program, Search::complete(), Scenario::without_delays);
        let scenario =
            scenario(&program, move |outcome| assert!(in_order.contains(&outcome))).weak_memory();
        let Err(failure) = scenario.check(Search::complete()) else { continue };
        let trace = failure.to_string();
        assert!(
            trace.contains("stale")
                && (trace.contains("missing edge") || trace.contains("  between")),
            "{trace}"
        );
        assert_eq!(
            scenario.check(Search::replay(failure.replay())).unwrap_err().to_string(),
            trace
        );
        failures += 1;
    }
    assert!(failures >= 10, "{failures}");
}
