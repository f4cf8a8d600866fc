//! Threads move money between random accounts. Afterwards the store is reopened, and every balance is checked.

use crate::banks::{ACCOUNTS, Bank, OneMap, Redb, Sqlite, Vars};
use crate::{Args, Result, verdict};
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

/// Transfers before the clock starts.
const WARM_UP: usize = 600;

/// How many times `PEER`'s speed `OURS` should have.
fn target(is_synced: bool, threads: usize) -> Option<f64> {
    let (_, synced) = [(1, 0.9), (8, 2.2), (32, 5.0)].into_iter().find(|it| it.0 == threads)?;
    Some(if is_synced { synced } else { 15.0 })
}

pub fn race(args: &Args, is_synced: bool) -> Result<()> {
    if is_synced {
        println!(
            "\nsynced: every commit is on the disk when it returns; SQLite has synchronous = FULL"
        );
    } else {
        println!("\nbuffered: a kill or a power cut loses our last 50 ms or so, and nothing else");
        println!(
            "SQLite has synchronous = OFF: a kill loses nothing, and a power cut may corrupt it"
        );
    }
    for threads in args.threads.iter().map(|threads| threads.get()) {
        println!("\n{:<20}{:>14}{:>12}", format!("threads: {threads}"), "transfers/s", "of sqlite");
        let rates =
            args.medians(CONTENDERS.len(), |index| CONTENDERS[index].1(args, is_synced, threads))?;
        for (index, ((name, _), rate)) in CONTENDERS.iter().zip(&rates).enumerate() {
            let ratio = rate / rates[PEER];
            let target = target(is_synced, threads).filter(|_| index == OURS);
            let remark =
                target.map(|target| format!("   target {target}x: {}", verdict(ratio >= target)));
            println!("  {name:<18}{rate:>14.0}{ratio:>11.2}x{}", remark.unwrap_or_default());
        }
    }
    Ok(())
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
