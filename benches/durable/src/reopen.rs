//! The time to open a store and its one large map, against the time to fill a plain `TMap` with the same entries.
//!
//! The files are in the page cache, so this measures the store's own work.

use crate::{Args, Result, median, verdict};
use latchless_stm::durable::{Durability, Store};
use latchless_stm::{StmResult, TMap, atomically, collect, snapshot};
use serde_json::{Value, json};
use std::path::Path;
use std::time::Instant;

/// Reopening should take at most so many times as long as inserting.
const TARGET: f64 = 3.0;
/// And reopening as an ordered map so many times as long as it does as a hash map.
const ORDERED_TARGET: f64 = 2.0;

fn value(key: u64) -> u64 {
    key.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// Prints a table, and gives the same figures as JSON.
pub fn race(args: &Args, entries: u64) -> Result<Value> {
    let (as_left, checkpointed) = (args.scratch_dir()?, args.scratch_dir()?);
    fill(as_left.path(), entries)?;
    fill(checkpointed.path(), entries)?.checkpoint()?;
    let contenders: [(&str, &dyn Fn() -> Result<f64>); 4] = [
        ("insert into a TMap", &|| Ok(insert(entries))),
        ("reopen, as left", &|| reopen(as_left.path(), entries)),
        ("reopen, checkpointed", &|| reopen(checkpointed.path(), entries)),
        // That checkpoint is in no order, which is the worst case.
        ("reopen, ordered", &|| reopen_ordered(checkpointed.path(), entries)),
    ];
    let samples = args.samples(contenders.len(), |index| {
        // So that no run pays for freeing the map before it.
        collect();
        contenders[index].1()
    })?;
    let title = format!("entries: {entries}");
    args.print(&format!("\n{title:<24}{:>10}{:>12}", "seconds", "of insert"));
    let mut rows = Vec::new();
    for (index, ((name, _), times)) in contenders.iter().zip(&samples).enumerate() {
        let time = median(times);
        let ratio = time / median(&samples[0]);
        let of_hashed = time / median(&samples[2]);
        let remark = match index {
            0 => String::new(),
            1 | 2 => format!("   target {TARGET}x: {}", verdict(ratio <= TARGET)),
            _ => format!(
                "   {of_hashed:.2}x of the row above, target {ORDERED_TARGET}x: {}",
                verdict(of_hashed <= ORDERED_TARGET)
            ),
        };
        args.print(&format!("  {name:<22}{time:>10.3}{ratio:>11.2}x{remark}"));
        rows.push(json!({ "contender": name, "median_seconds": time, "seconds_by_round": times }));
    }
    Ok(json!({ "entries": entries, "rows": rows }))
}

/// One transaction for each entry.
fn fill(dir: &Path, entries: u64) -> Result<Store> {
    let store = Store::options().durability(Durability::Buffered).open(dir)?;
    let map = store.map("map")?;
    for key in 0..entries {
        store.atomically(|tx| map.insert(tx, key, value(key)))?;
    }
    store.flush()?;
    Ok(store)
}

fn insert(entries: u64) -> f64 {
    let (start, map) = (Instant::now(), TMap::new());
    for key in 0..entries {
        atomically(|tx| map.insert(tx, key, value(key)));
    }
    start.elapsed().as_secs_f64()
}

fn reopen(dir: &Path, entries: u64) -> Result<f64> {
    let start = Instant::now();
    let store = Store::open(dir)?;
    let map = store.map::<u64, u64>("map")?;
    let seconds = start.elapsed().as_secs_f64();
    snapshot(|view| check(map.entries(view), entries)).map(|()| seconds)
}

fn reopen_ordered(dir: &Path, entries: u64) -> Result<f64> {
    let start = Instant::now();
    let store = Store::open(dir)?;
    let map = store.btree_map::<u64, u64>("map")?;
    let seconds = start.elapsed().as_secs_f64();
    snapshot(|view| check(map.entries(view), entries)).map(|()| seconds)
}

fn check(found: StmResult<Vec<(&u64, &u64)>>, entries: u64) -> Result<()> {
    let is_right = |(key, found): &(&u64, &u64)| **key < entries && **found == value(**key);
    if found.map(|all| all.into_iter().filter(is_right).count()) == Ok(entries as usize) {
        Ok(())
    } else {
        Err("the map has lost an entry".into())
    }
}
