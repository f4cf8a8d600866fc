//! Threads move money between random accounts. Afterwards the store is reopened, and every balance is checked.

use crate::banks::{ACCOUNTS, Bank, IN_FLIGHT, OneMap, Redb, Sqlite, Submitted, Vars};
use crate::{Args, Result, median, verdict};
use serde_json::{Value, json};
use std::sync::Barrier;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

type Run = fn(&Args, bool, usize) -> Result<f64>;

const CONTENDERS: [(&str, Run); 5] = [
    ("latchless", run::<Vars>),
    ("latchless-map", run::<OneMap>),
    ("sqlite", run::<Sqlite<false>>),
    ("sqlite-exclusive", run::<Sqlite<true>>),
    ("redb", run::<Redb>),
];
const OURS: usize = 0;
const PEER: usize = 2;

/// It joins the synced race of one thread, and should be so many times as fast as `OURS`.
const SUBMITTED: (&str, Run) = ("latchless-submit", run::<Submitted>);
const SUBMITTED_TARGET: f64 = 10.0;

/// Transfers before the clock starts.
const WARM_UP: usize = 600;

/// How many times `PEER`'s speed `OURS` should have.
fn target(is_synced: bool, threads: usize) -> Option<f64> {
    let (_, synced) = [(1, 0.9), (8, 2.2), (32, 5.0)].into_iter().find(|it| it.0 == threads)?;
    Some(if is_synced { synced } else { 15.0 })
}

/// Prints a table for each thread count, and gives the same figures as JSON.
pub fn race(args: &Args, is_synced: bool) -> Result<Vec<Value>> {
    if is_synced {
        args.print(
            "\nsynced: every commit is on the disk when it returns; SQLite has synchronous = FULL",
        );
    } else {
        args.print(
            "\nbuffered: a kill or a power cut loses our last 50 ms or so, and nothing else",
        );
        args.print(
            "SQLite has synchronous = OFF: a kill loses nothing, and a power cut may corrupt it",
        );
    }
    args.threads.iter().map(|threads| race_on(args, is_synced, threads.get())).collect()
}

fn race_on(args: &Args, is_synced: bool, threads: usize) -> Result<Value> {
    let title = format!("threads: {threads}");
    args.print(&format!("\n{title:<20}{:>14}{:>12}", "transfers/s", "of sqlite"));
    let submitted = (is_synced && threads == 1).then_some(SUBMITTED);
    let contenders: Vec<_> = CONTENDERS.into_iter().chain(submitted).collect();
    let samples =
        args.samples(contenders.len(), |index| contenders[index].1(args, is_synced, threads))?;
    let mut rows = Vec::new();
    for (index, ((name, _), rates)) in contenders.iter().zip(&samples).enumerate() {
        let rate = median(rates);
        let ratio = rate / median(&samples[PEER]);
        let remark = match target(is_synced, threads) {
            Some(target) if index == OURS => {
                format!("   target {target}x: {}", verdict(ratio >= target))
            }
            _ if *name == SUBMITTED.0 => {
                let gain = rate / median(&samples[OURS]);
                let verdict = verdict(gain >= SUBMITTED_TARGET);
                format!(
                    "   {IN_FLIGHT} in flight, {gain:.1}x of latchless; target {SUBMITTED_TARGET}x: {verdict}"
                )
            }
            _ => String::new(),
        };
        args.print(&format!("  {name:<18}{rate:>14.0}{ratio:>11.2}x{remark}"));
        let mops: Vec<f64> = rates.iter().map(|rate| rate / 1e6).collect();
        rows.push(json!({ "contender": name, "median_mops": rate / 1e6, "mops_by_round": mops }));
    }
    // The names are those of a race in `cargo compare --json`.
    let workload = if is_synced { "synced" } else { "buffered" };
    Ok(json!({
        "workload": workload,
        "threads": threads,
        "work": "none",
        "run_millis": args.millis.get(),
        "rows": rows,
    }))
}

/// Gives the transfers in a second.
fn run<B: Bank>(args: &Args, is_synced: bool, threads: usize) -> Result<f64> {
    let dir = args.scratch_dir()?;
    let bank = B::open(dir.path(), is_synced)?;
    // SQLite's syncs get faster once its log has stopped growing, after 1,000 pages.
    for _ in 0..WARM_UP / 2 {
        bank.transfer(0, ACCOUNTS - 1)?;
        bank.transfer(ACCOUNTS - 1, 0)?;
    }
    let (start_line, is_over) = (Barrier::new(threads + 1), AtomicBool::new(false));
    let transfer = |seed| -> Result<_> {
        let (mut rng, mut count, mut moved) =
            (fastrand::Rng::with_seed(seed), 0u64, vec![0; ACCOUNTS as usize]);
        start_line.wait();
        // Relaxed: the flag carries no data.
        while !is_over.load(Relaxed) {
            let from = rng.u32(..ACCOUNTS);
            let to = (from + rng.u32(1..ACCOUNTS)) % ACCOUNTS;
            bank.transfer(from, to)?;
            moved[from as usize] -= 1;
            moved[to as usize] += 1;
            count += 1;
        }
        Ok((count, moved))
    };
    let (start, tallies) = std::thread::scope(|s| {
        let team: Vec<_> =
            (0..threads as u64).map(|seed| s.spawn(move || transfer(seed))).collect();
        let start = Instant::now();
        start_line.wait();
        std::thread::sleep(Duration::from_millis(args.millis.get()));
        is_over.store(true, Relaxed);
        (start, team.into_iter().map(|it| it.join().unwrap()).collect::<Result<Vec<_>>>())
    });
    bank.finish()?;
    let (elapsed, tallies) = (start.elapsed(), tallies?);

    drop(bank);
    let expected =
        (0..ACCOUNTS as usize).map(|id| tallies.iter().map(|(_, moved)| moved[id]).sum::<i64>());
    if !B::open(dir.path(), is_synced)?.balances()?.into_iter().eq(expected) {
        return Err(format!("{} has lost a transfer", std::any::type_name::<B>()).into());
    }
    Ok(tallies.iter().map(|(count, _)| count).sum::<u64>() as f64 / elapsed.as_secs_f64())
}
