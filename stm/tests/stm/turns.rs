//! How the STM's tests keep out of each other's way, and get in their own on purpose.

use latchless_stm::{StmResult, Transaction, atomically};
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

/// A pessimistic attempt makes every writer in the process conflict. So tests that count attempts,
/// or wait for another commit inside a closure, run alone.
static TURN: RwLock<()> = RwLock::new(());

pub fn alone() -> RwLockWriteGuard<'static, ()> {
    TURN.write().unwrap_or_else(PoisonError::into_inner)
}

pub fn beside_others() -> RwLockReadGuard<'static, ()> {
    TURN.read().unwrap_or_else(PoisonError::into_inner)
}

/// Commits `f` on another thread, and so can interfere with a transaction from inside it.
pub fn meanwhile(f: impl Fn(&mut Transaction) -> StmResult<()> + Send) {
    std::thread::scope(|s| s.spawn(|| atomically(f)).join().unwrap());
}
