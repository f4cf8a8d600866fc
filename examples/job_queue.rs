//! A durable scheduler, with due times, an index by owner, and pages. It is killed, and loses no job.
//!
//! ```text
//! cargo run --example job_queue
//! ```
//!
//! A worker does not remove the job that it takes. It only puts the due time off, by a *lease*. So if the worker is
//! cancelled or killed at any point, the job comes up again, and may then run twice.

use latchless_stm::durable::{BTreeMap, Store};
use latchless_stm::{StmResult, Transaction, guard, unwrap_or_retry};
use serde::{Deserialize, Serialize};
use std::io::{BufRead, BufReader};
use std::ops::Bound::{Excluded, Included};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tokio::time::{sleep, timeout};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const OWNERS: [&str; 3] = ["ada", "ben", "cy"];
const LEASE_MS: u64 = 300;

fn now_ms() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_millis() as u64)
}

#[derive(Clone, Serialize, Deserialize)]
struct Job {
    owner: String,
    starts: u32,
    /// `None` once it is done.
    due: Option<u64>,
}

#[derive(Clone)]
struct Scheduler {
    store: Store,
    /// By id, from 1. An index is a map whose key ends in the id, and changes in the same transactions.
    jobs: BTreeMap<u64, Job>,
    by_due: BTreeMap<(u64, u64), ()>,
    by_owner: BTreeMap<(String, u64), ()>,
}

impl Scheduler {
    fn open(dir: &Path) -> Result<Self> {
        let store = Store::open(dir)?;
        let (by_due, by_owner) = (store.btree_map("by due")?, store.btree_map("by owner")?);
        Ok(Self { jobs: store.btree_map("jobs")?, by_due, by_owner, store })
    }

    fn add(&self, tx: &mut Transaction, owner: &str, due: u64) -> StmResult<u64> {
        let id = self.jobs.last_key_value(tx)?.map_or(1, |(last, _)| last + 1);
        self.jobs.insert(tx, id, Job { owner: owner.into(), starts: 0, due: Some(due) })?;
        self.by_due.insert(tx, (due, id), ())?;
        self.by_owner.insert(tx, (owner.into(), id), ())?;
        Ok(id)
    }

    /// Starts a job, with a lease until `due`, or marks it as done.
    fn set_due(&self, tx: &mut Transaction, id: u64, due: Option<u64>) -> StmResult<()> {
        let job = self.jobs.get(tx, &id)?.expect("no job is removed");
        let Some(old) = job.due else { return Ok(()) };
        self.by_due.remove(tx, &(old, id))?;
        if let Some(due) = due {
            self.by_due.insert(tx, (due, id), ())?;
        }
        let starts = job.starts + u32::from(due.is_some());
        self.jobs.insert(tx, id, Job { due, starts, ..job }).map(drop)
    }

    /// Up to `len` of the owner's jobs that follow the id `after`. It reads no others.
    fn page(
        &self,
        tx: &Transaction,
        owner: &str,
        after: u64,
        len: usize,
    ) -> StmResult<Vec<(u64, Job)>> {
        let bounds =
            (Excluded((owner.to_string(), after)), Included((owner.to_string(), u64::MAX)));
        let with_job = |id: u64| Ok((id, self.jobs.get(tx, &id)?.expect("it is indexed")));
        self.by_owner.range(tx, bounds).take(len).map(|entry| with_job(entry?.0.1)).collect()
    }

    /// Waits for a job that is due, and leases it.
    async fn take(&self) -> Result<u64> {
        loop {
            let now = now_ms();
            let lease_first = |tx: &mut Transaction| {
                let (&(due, id), ()) = unwrap_or_retry(self.by_due.first_key_value(tx)?)?;
                if due <= now {
                    self.set_due(tx, id, Some(now_ms() + LEASE_MS))?;
                }
                Ok((due, id))
            };
            let (due, id) = self.store.atomically_async(lease_first).await?;
            if due <= now {
                return Ok(id);
            }
            // Until that is due, or a job arrives that is due sooner.
            let is_sooner = |tx: &mut Transaction| {
                guard(self.by_due.range(tx, ..(due, 0)).next().transpose()?.is_some())
            };
            let patience = Duration::from_millis(due.saturating_sub(now_ms()));
            timeout(patience, self.store.atomically_async(is_sooner)).await.unwrap_or(Ok(()))?;
        }
    }

    async fn work(self) -> Result<()> {
        loop {
            let id = self.take().await?;
            sleep(Duration::from_millis(10)).await; // The job itself.
            self.store.atomically_async(|tx| self.set_due(tx, id, None)).await?;
        }
    }
}

/// The process that gets killed. It prints each id once that job is on the disk.
async fn serve(dir: &Path) -> Result<()> {
    let scheduler = Scheduler::open(dir)?;
    let _workers = [(); 2].map(|()| tokio::spawn(scheduler.clone().work()));
    for (n, owner) in OWNERS.iter().cycle().take(1_000).enumerate() {
        let due = now_ms() + n as u64 * 37 % 100;
        println!("{}", scheduler.store.atomically_async(|tx| scheduler.add(tx, owner, due)).await?);
        sleep(Duration::from_millis(3)).await;
    }
    Ok(())
}

async fn kill_and_finish(dir: &Path) -> Result<()> {
    let mut server = Command::new(std::env::current_exe()?)
        .arg("--serve")
        .arg(dir)
        .stdout(Stdio::piped())
        .spawn()?;
    let mut lines = BufReader::new(server.stdout.take().expect("it is piped")).lines();
    let accepted = lines.by_ref().take(40).map(|id| Ok(id?.parse()?)).collect::<Result<Vec<u64>>>();
    server.kill().and(server.wait())?;

    let scheduler = Scheduler::open(dir)?;
    let left = || scheduler.store.atomically_async(|tx| scheduler.by_due.len(tx));
    println!("The server is killed, with {} jobs not yet done.", left().await?);
    let mut patience = Duration::from_millis(50);
    while left().await? > 0 {
        timeout(patience, scheduler.clone().work()).await.unwrap_or(Ok(()))?;
        println!("A worker is cancelled after {patience:?}, with {} left.", left().await?);
        patience *= 2;
    }

    let mut done = Vec::new();
    for owner in OWNERS {
        let mut after = 0;
        while let page =
            scheduler.store.atomically_async(|tx| scheduler.page(tx, owner, after, 6)).await?
            && let Some(&(last, _)) = page.last()
        {
            let mark = |job: &Job| if job.starts > 1 { " (run again)" } else { "" };
            let ids = Vec::from_iter(page.iter().map(|(id, job)| format!("{id}{}", mark(job))));
            println!("  a page of {owner}'s: {}", ids.join(", "));
            done.extend(page.iter().filter(|(_, job)| job.due.is_none()).map(|(id, _)| *id));
            after = last;
        }
    }
    let accepted = accepted?;
    assert!(accepted.len() == 40 && accepted.iter().all(|id| done.contains(id)));
    println!("Every job that the server had accepted is done.");
    Ok(())
}

#[tokio::main]
async fn main() -> Result<()> {
    match &std::env::args_os().skip(1).collect::<Vec<_>>()[..] {
        [flag, dir] if flag == "--serve" => serve(dir.as_ref()).await,
        [] => {
            let dir = std::env::temp_dir().join(format!("latchless-jobs-{}", std::process::id()));
            std::fs::create_dir(&dir)?;
            let result = kill_and_finish(&dir).await;
            std::fs::remove_dir_all(&dir)?;
            result
        }
        _ => Err("this example takes no arguments".into()),
    }
}
