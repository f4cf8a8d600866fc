//! A bank is killed in the middle of a transfer, twice, and loses not a cent.
//!
//! ```text
//! cargo run --example crash_recovery
//! ```

use latchless_stm::durable::{Store, Var};
use std::error::Error;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Command, Stdio};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const CUSTOMERS: [&str; 3] = ["ada", "ben", "cy"];
const OPENING_BALANCE: i64 = 100;

/// From whom, to whom, and how much. The bank never finishes the last of a day.
const DAYS: [&[(usize, usize, i64)]; 2] =
    [&[(0, 1, 10), (1, 2, 25), (2, 0, 5), (0, 2, 70)], &[(2, 1, 40), (1, 0, 15), (0, 1, 90)]];

/// What the bank prints when it is ready to be killed.
const HALFWAY: &str = "debited, and not yet credited";

const WHY_NO_UNDO: &str = "\
Why recovery has no undo pass

  A database that updates in place may write a debit to its files before the transaction commits.
  So it logs old values too, and after a crash puts back those of unfinished transactions.

  Here writes are deferred. They stay in the transaction's own memory until it commits, and then
  go to the log as one record with one checksum. A checkpoint is a snapshot of committed values.
  So no file ever holds half a transfer: a record is whole and is redone, or is torn and ignored.";

fn open_accounts(store: &Store) -> Result<Vec<Var<i64>>> {
    CUSTOMERS.iter().map(|name| Ok(store.var(name, OPENING_BALANCE)?)).collect()
}

/// The process that gets killed.
fn run_bank(dir: &Path, day: usize) -> Result<()> {
    let store = Store::open(dir)?;
    let accounts = open_accounts(&store)?;
    for (index, &(from, to, amount)) in DAYS[day].iter().enumerate() {
        print!("{} pays {} {amount}: ", CUSTOMERS[from], CUSTOMERS[to]);
        store.atomically(|tx| {
            accounts[from].modify(tx, |balance| balance - amount)?;
            if index + 1 == DAYS[day].len() {
                // A real closure must not do I/O. This one stops here, so that the kill comes at the worst moment.
                println!("{HALFWAY}");
                _ = std::io::stdin().read(&mut [0]);
                std::process::abort();
            }
            accounts[to].modify(tx, |balance| balance + amount)
        })?;
        println!("committed");
        if (day, index) == (0, 0) {
            store.checkpoint()?;
            println!("a checkpoint is taken");
        }
    }
    Ok(())
}

fn run_and_kill_bank(dir: &Path, day: usize) -> Result<()> {
    let mut command = Command::new(std::env::current_exe()?);
    command.arg("--bank").arg(dir).arg(day.to_string());
    let mut bank = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    for line in BufReader::new(bank.stdout.take().expect("it is piped")).lines() {
        let line = line?;
        println!("  {line}");
        if line.ends_with(HALFWAY) {
            bank.kill()?;
            println!("  ... and the bank is killed");
        }
    }
    bank.wait()?;
    Ok(())
}

/// A kill cannot tear a write, but a power cut can. This leaves the log as one would during the last record's.
fn tear_last_record(dir: &Path) -> Result<()> {
    let record = Store::inspect(dir)?.records.pop().ok_or("the log is empty")?;
    let mut bytes = std::fs::read(&record.file)?;
    bytes[record.bytes.end as usize - 4..].fill(0);
    std::fs::write(&record.file, bytes)?;
    println!(
        "\n  Now suppose that the power had gone earlier, while record {} was being written,",
        record.number
    );
    println!("  and so before the bank could say \"committed\". We stage that by wiping its end.");
    Ok(())
}

fn recover(dir: &Path, expected: [i64; 3]) -> Result<()> {
    let log = Store::inspect(dir)?;
    println!("\n  loaded     the checkpoint, which holds commits 1 to {}", log.checkpointed);
    for record in &log.records {
        println!("  redone     record {}: {}", record.number, record.changes.join(", "));
    }
    match log.discarded {
        0 => println!("  discarded  nothing: the lone debit never left the bank's memory"),
        bytes => {
            println!("  discarded  {bytes} bytes that fail their checksum, with the debit in them")
        }
    }

    let store = Store::open(dir)?;
    let balances: Vec<_> = open_accounts(&store)?.iter().map(Var::read_atomic).collect();
    let parts: Vec<_> =
        CUSTOMERS.iter().zip(&balances).map(|(name, it)| format!("{name} {it}")).collect();
    let total: i64 = balances.iter().sum();
    println!("  total      {} = {total}\n", parts.join(" + "));
    assert_eq!((total, &balances[..]), (3 * OPENING_BALANCE, &expected[..]));
    Ok(())
}

fn tell_story(dir: &Path) -> Result<()> {
    println!("Day 1: three accounts of {OPENING_BALANCE} each\n");
    run_and_kill_bank(dir, 0)?;
    recover(dir, [95, 85, 120])?;

    println!("Day 2\n");
    run_and_kill_bank(dir, 1)?;
    tear_last_record(dir)?;
    recover(dir, [95, 125, 80])?;

    println!("{WHY_NO_UNDO}");
    Ok(())
}

fn main() -> Result<()> {
    match &std::env::args_os().skip(1).collect::<Vec<_>>()[..] {
        [flag, dir, day] if flag == "--bank" => {
            run_bank(dir.as_ref(), day.to_string_lossy().parse()?)
        }
        [] => {
            let dir = std::env::temp_dir().join(format!("latchless-bank-{}", std::process::id()));
            std::fs::create_dir(&dir)?;
            let result = tell_story(&dir);
            std::fs::remove_dir_all(&dir)?;
            result
        }
        _ => Err("this example takes no arguments".into()),
    }
}
