//! RTM under the harness, for checking the protocol around it.
//!
//! A transaction that commits is one indivisible step, and one that aborts has no effect. So each
//! attempt here either aborts at its start or runs uninterrupted. Nothing can be rolled back, which
//! rules out an abort from inside; the emulator in `tests/elision` covers those. The functions are `unsafe`
//! only to match those of `instructions.rs`.

use crate::sync::{AtomicUsize, Ordering, global};
use latchless_check::thread::{self, Uninterrupted, uninterrupted};
use std::cell::RefCell;

/// The fates of successive attempts, whichever threads make them: a conflict, capacity, no cause.
const FATES: [Option<u32>; 7] = [Some(0b110), None, Some(0b1000), None, Some(0), None, None];

global! {
    fn attempts() -> &AtomicUsize = AtomicUsize::new(0);
}

thread_local!(static RUNNING: RefCell<Vec<Uninterrupted>> = const { RefCell::new(Vec::new()) });

pub(super) fn features() -> Option<(u32, u32)> {
    Some((super::detect::RTM, 0))
}

pub(super) unsafe fn begin<const CODE: u8>(may_go_on: impl FnOnce() -> bool) -> Result<(), u32> {
    // Outside a scenario nothing keeps other threads out.
    thread::index().ok_or(0u32)?;
    FATES[attempts().fetch_add(1, Ordering::Relaxed) % FATES.len()].map_or(Ok(()), Err)?;
    let transaction = uninterrupted();
    if !may_go_on() {
        return Err(u32::from(CODE) << 24 | 1);
    }
    RUNNING.with_borrow_mut(|running| running.push(transaction));
    Ok(())
}

pub(super) unsafe fn end() {
    assert!(RUNNING.with_borrow_mut(Vec::pop).is_some(), "XEND outside a transaction");
}

pub(super) unsafe fn abort<const CODE: u8>() {
    assert!(RUNNING.with_borrow(Vec::is_empty), "the simulation cannot roll back");
}

pub(super) unsafe fn test() -> bool {
    !RUNNING.with_borrow(Vec::is_empty)
}
