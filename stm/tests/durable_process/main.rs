//! The durable store in a real process: kills, forks, the system's syncs, and memory.

#[cfg(unix)]
mod forks;
mod memory;
#[cfg(target_os = "linux")]
mod system_calls;

use kit::heap::{Tracking, alone};
use latchless_stm::durable::{Durability, Error, Store};
use latchless_stm::snapshot;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;

#[global_allocator]
static HEAP: Tracking = Tracking { quarantine: None };

/// In the environment of the process that is to be killed: its store.
const VICTIM: &str = "LATCHLESS_VICTIM";
const TELLERS: usize = 4;
const ACCOUNTS: u8 = 16;

fn new_dir() -> tempfile::TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

/// Moves money, and counts each teller's transfers both in a variable and by a queue. It prints each one that is safe.
fn run_until_killed(dir: &Path) -> ! {
    let durability = if fastrand::bool() { Durability::Synced } else { Durability::Buffered };
    let store = Store::options().durability(durability).open(dir).unwrap();
    let (accounts, receipts) =
        (store.map::<u8, i64>("accounts").unwrap(), store.queue("receipts").unwrap());
    let work = |teller: usize| {
        let count = store.var(&teller.to_string(), 0u64).unwrap();
        loop {
            let (from, to) = (fastrand::u8(..ACCOUNTS), fastrand::u8(..ACCOUNTS));
            let transfer = |tx: &mut _| {
                accounts.update(tx, from, |it| *it.get_or_insert(0) -= 7)?;
                accounts.update(tx, to, |it| *it.get_or_insert(0) += 7)?;
                receipts.push(tx, teller)?;
                count.modify(tx, |n| n + 1).and(count.read(tx))
            };
            let count = store.atomically(transfer).unwrap();
            if durability == Durability::Synced || count % 8 == 0 && store.flush().is_ok() {
                println!("safe {teller} {count}");
            }
        }
    };
    thread::scope(|s| {
        (0..TELLERS).for_each(|teller| _ = s.spawn(move || work(teller)));
        loop {
            store.checkpoint().unwrap();
        }
    })
}

#[test]
fn a_killed_process_loses_nothing_and_leaves_no_lock() {
    if let Some(dir) = std::env::var_os(VICTIM) {
        run_until_killed(dir.as_ref());
    }
    alone(|| {
        let (dir, mut safe) = (new_dir(), [0u64; TELLERS]);
        for round in 0..40 {
            let mut command = Command::new(std::env::current_exe().unwrap());
            command.args(["a_killed_process", "--nocapture"]).env(VICTIM, dir.path());
            let mut victim = command.stdout(Stdio::piped()).spawn().unwrap();
            let lines = BufReader::new(victim.stdout.take().unwrap()).lines().map(Result::unwrap);
            let mut reports = lines.filter_map(|line| {
                let (teller, count) = line.split_once("safe ")?.1.split_once(' ')?;
                Some((teller.parse::<usize>().ok()?, count.parse::<u64>().ok()?))
            });
            let mut note = |(teller, count): (usize, u64)| safe[teller] = safe[teller].max(count);
            if round % 5 == 0 {
                // Perhaps during its recovery.
                thread::sleep(std::time::Duration::from_micros(round * 150));
            } else {
                assert_eq!(
                    reports.by_ref().take(round as usize).map(&mut note).count() as u64,
                    round
                );
                assert!(matches!(Store::open(&dir), Err(Error::Locked { .. })));
            }
            victim.kill().unwrap();
            reports.for_each(note);
            victim.wait().unwrap();
            // Else the next victim is the one that recovers.
            if round % 2 == 1 {
                check_bank(dir.path(), safe);
            }
        }
    });
}

fn check_bank(dir: &Path, safe: [u64; TELLERS]) {
    let store = Store::open(dir).unwrap();
    let (accounts, receipts) =
        (store.map::<u8, i64>("accounts").unwrap(), store.queue::<usize>("receipts").unwrap());
    assert_eq!(
        snapshot(|view| accounts.entries(view).unwrap().iter().map(|it| it.1).sum::<i64>()),
        0
    );
    let all = store
        .try_atomically(|tx| latchless_stm::abort::<(), _>(receipts.drain(tx)?))
        .unwrap()
        .unwrap_err();
    for (teller, safe) in safe.into_iter().enumerate() {
        let count = store.var(&teller.to_string(), 0u64).unwrap().read_atomic();
        assert!(count >= safe, "teller {teller} had {safe} transfers, and {count} are left");
        assert_eq!(all.iter().filter(|it| **it == teller).count() as u64, count);
    }
}
