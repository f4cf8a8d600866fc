//! How the STM's tests get in their own way on purpose.

use latchless_stm::{StmResult, Transaction, atomically};

/// Commits `f` on another thread, and so can interfere with a transaction from inside it.
pub fn meanwhile(f: impl Fn(&mut Transaction) -> StmResult<()> + Send) {
    std::thread::scope(|s| s.spawn(|| atomically(f)).join().unwrap());
}
