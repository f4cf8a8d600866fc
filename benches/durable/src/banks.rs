//! The contenders: the same accounts, in each store.

use crate::Result;
use latchless_stm::durable::{Durability, Map, Pending, Store, Var};
use latchless_stm::{StmResult, Transaction};
use redb::{ReadableDatabase, ReadableTable};
use std::collections::VecDeque;
use std::path::Path;
use std::sync::Mutex;

pub const ACCOUNTS: u32 = 1024;

/// Every account starts at zero.
pub trait Bank: Sync + Sized {
    /// Makes the accounts if they are not there yet.
    fn open(dir: &Path, is_synced: bool) -> Result<Self>;
    /// Moves one unit, in a transaction of its own.
    fn transfer(&self, from: u32, to: u32) -> Result<()>;
    /// Ends a run, and is part of its time.
    fn finish(&self) -> Result<()> {
        Ok(())
    }
    fn balances(&self) -> Result<Vec<i64>>;
}

fn open_store(dir: &Path, is_synced: bool) -> Result<Store> {
    let durability = if is_synced { Durability::Synced } else { Durability::Buffered };
    Ok(Store::options().durability(durability).open(dir)?)
}

/// A variable for each account.
pub struct Vars(Store, Vec<Var<i64>>);

impl Vars {
    #[inline]
    fn move_one(&self, tx: &mut Transaction, from: u32, to: u32) -> StmResult<()> {
        self.1[from as usize].modify(tx, |amount| amount - 1)?;
        self.1[to as usize].modify(tx, |amount| amount + 1)
    }
}

impl Bank for Vars {
    fn open(dir: &Path, is_synced: bool) -> Result<Self> {
        let store = open_store(dir, is_synced)?;
        let accounts =
            (0..ACCOUNTS).map(|id| Ok(store.var(&id.to_string(), 0)?)).collect::<Result<_>>()?;
        store.flush()?;
        Ok(Self(store, accounts))
    }

    fn transfer(&self, from: u32, to: u32) -> Result<()> {
        Ok(self.0.atomically(|tx| self.move_one(tx, from, to))?)
    }

    fn finish(&self) -> Result<()> {
        Ok(self.0.flush()?)
    }

    fn balances(&self) -> Result<Vec<i64>> {
        Ok(self.1.iter().map(Var::read_atomic).collect())
    }
}

pub const IN_FLIGHT: usize = 64;

/// `Vars` for one thread, which submits each transfer, and waits for the oldest once `IN_FLIGHT` are pending.
pub struct Submitted(Vars, Mutex<VecDeque<Pending<()>>>);

impl Bank for Submitted {
    fn open(dir: &Path, is_synced: bool) -> Result<Self> {
        Ok(Self(Vars::open(dir, is_synced)?, Mutex::default()))
    }

    fn transfer(&self, from: u32, to: u32) -> Result<()> {
        let mut pending = self.1.lock().unwrap();
        if pending.len() == IN_FLIGHT {
            pending.pop_front().map_or(Ok(()), Pending::wait)?;
        }
        pending.push_back(self.0.0.submit(|tx| self.0.move_one(tx, from, to))?);
        Ok(())
    }

    fn finish(&self) -> Result<()> {
        Ok(self.1.lock().unwrap().drain(..).try_for_each(Pending::wait)?)
    }

    fn balances(&self) -> Result<Vec<i64>> {
        self.0.balances()
    }
}

/// One map, which like the peers' tables has to look each account up.
pub struct OneMap(Store, Map<u32, i64>);

impl Bank for OneMap {
    fn open(dir: &Path, is_synced: bool) -> Result<Self> {
        let store = open_store(dir, is_synced)?;
        let map = store.map("accounts")?;
        store.atomically(|tx| {
            (0..ACCOUNTS).try_for_each(|id| map.update(tx, id, |it| _ = it.get_or_insert(0)))
        })?;
        store.flush()?;
        Ok(Self(store, map))
    }

    fn transfer(&self, from: u32, to: u32) -> Result<()> {
        Ok(self.0.atomically(|tx| {
            self.1.update(tx, from, |amount| *amount = amount.map(|it| it - 1))?;
            self.1.update(tx, to, |amount| *amount = amount.map(|it| it + 1))
        })?)
    }

    fn finish(&self) -> Result<()> {
        Ok(self.0.flush()?)
    }

    fn balances(&self) -> Result<Vec<i64>> {
        let all: Option<_> =
            self.0.atomically(|tx| (0..ACCOUNTS).map(|id| self.1.get(tx, &id)).collect())?;
        Ok(all.ok_or("an account is gone")?)
    }
}

/// One connection under a mutex. SQLite has one writer at a time anyway, and more connections would poll for that.
///
/// If `EXCLUSIVE`, it keeps other processes out, as a store does, and so spares each transaction its file locks.
pub struct Sqlite<const EXCLUSIVE: bool>(Mutex<rusqlite::Connection>);

impl<const EXCLUSIVE: bool> Bank for Sqlite<EXCLUSIVE> {
    fn open(dir: &Path, is_synced: bool) -> Result<Self> {
        let connection = rusqlite::Connection::open(dir.join("bank.sqlite"))?;
        let locking = if EXCLUSIVE { "EXCLUSIVE" } else { "NORMAL" };
        let synchronous = if is_synced { "FULL" } else { "OFF" };
        // `fullfsync` is for macOS, whose plain `fsync` stops at the drive's cache.
        connection.execute_batch(&format!(
            "PRAGMA locking_mode = {locking}; PRAGMA journal_mode = WAL;
             PRAGMA synchronous = {synchronous}; PRAGMA fullfsync = ON;
             CREATE TABLE IF NOT EXISTS accounts (id INTEGER PRIMARY KEY, balance INTEGER NOT NULL);
             WITH RECURSIVE ids(id) AS (SELECT 0 UNION ALL SELECT id + 1 FROM ids WHERE id + 1 < {ACCOUNTS})
             INSERT OR IGNORE INTO accounts SELECT id, 0 FROM ids;"
        ))?;
        Ok(Self(Mutex::new(connection)))
    }

    fn transfer(&self, from: u32, to: u32) -> Result<()> {
        let connection = self.0.lock().unwrap();
        connection.prepare_cached("BEGIN IMMEDIATE")?.execute([])?;
        let mut add = connection
            .prepare_cached("UPDATE accounts SET balance = balance + ?2 WHERE id = ?1")?;
        add.execute((from, -1))?;
        add.execute((to, 1))?;
        connection.prepare_cached("COMMIT")?.execute([])?;
        Ok(())
    }

    fn balances(&self) -> Result<Vec<i64>> {
        let connection = self.0.lock().unwrap();
        let mut all = connection.prepare("SELECT balance FROM accounts ORDER BY id")?;
        all.query_map([], |row| row.get(0))?.map(|row| Ok(row?)).collect()
    }
}

const TABLE: redb::TableDefinition<u32, i64> = redb::TableDefinition::new("accounts");

pub struct Redb(redb::Database, redb::Durability);

impl Redb {
    fn add(
        &self,
        durability: redb::Durability,
        amounts: impl IntoIterator<Item = (u32, i64)>,
    ) -> Result<()> {
        let mut tx = self.0.begin_write()?;
        tx.set_durability(durability)?;
        let mut table = tx.open_table(TABLE)?;
        for (id, amount) in amounts {
            let old = table.get(id)?.map_or(0, |it| it.value());
            table.insert(id, old + amount)?;
        }
        drop(table);
        Ok(tx.commit()?)
    }
}

impl Bank for Redb {
    fn open(dir: &Path, is_synced: bool) -> Result<Self> {
        let durability =
            if is_synced { redb::Durability::Immediate } else { redb::Durability::None };
        let bank = Self(redb::Database::create(dir.join("bank.redb"))?, durability);
        bank.add(redb::Durability::Immediate, (0..ACCOUNTS).map(|id| (id, 0)))?;
        Ok(bank)
    }

    fn transfer(&self, from: u32, to: u32) -> Result<()> {
        self.add(self.1, [(from, -1), (to, 1)])
    }

    /// It keeps what is not durable only once a durable commit follows.
    fn finish(&self) -> Result<()> {
        self.add(redb::Durability::Immediate, [])
    }

    fn balances(&self) -> Result<Vec<i64>> {
        let table = self.0.begin_read()?.open_table(TABLE)?;
        table.iter()?.map(|entry| Ok(entry?.1.value())).collect()
    }
}
