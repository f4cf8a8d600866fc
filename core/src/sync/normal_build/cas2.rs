//! The 128-bit operations on the structures' fast paths.
//!
//! Without `RUSTFLAGS`, `portable-atomic` reaches every 128-bit operation on x86-64 through an
//! indirect call, and loads through a vector register. Inlining these nearly halves the cost of
//! a load and a CAS there. Every other target, and every other operation, uses that crate.
//!
//! They are `SeqCst`, which on x86 costs nothing more: a `SeqCst` load there is an ordinary one, and a CAS is
//! locked anyway.

use crate::sync::Ordering::{Relaxed, SeqCst};
#[cfg(latchless_asm)]
use crate::sync::cold_path;
use portable_atomic::AtomicU128;

/// The operations, and whether this processor has instructions for them. A structure that uses several in
/// a row keeps one of these, which saves asking again for each.
#[derive(Clone, Copy)]
pub(crate) struct Cas2 {
    is_lock_free: bool,
}

impl Cas2 {
    #[inline]
    pub(crate) fn detect() -> Self {
        Self { is_lock_free: AtomicU128::is_lock_free() }
    }

    /// Whether 128-bit atomics use processor instructions rather than a lock.
    #[inline]
    pub(crate) fn is_lock_free(self) -> bool {
        self.is_lock_free
    }

    /// A `SeqCst` load of a cell whose high half takes a new value with every write.
    #[inline]
    pub(crate) fn load_versioned(self, cell: &AtomicU128) -> u128 {
        #[cfg(latchless_asm)]
        if self.is_lock_free {
            let (before, low, after): (u64, u64, u64);
            // SAFETY: the cell is live and aligned, and is only read. Each write is one instruction,
            // and x86 keeps loads in order, so if the high half is the same before and after, no write
            // came between and the block acted as one 128-bit `SeqCst` load. If not, its result is
            // unused. This is assembly because Rust forbids racing atomics of mixed sizes.
            unsafe {
                core::arch::asm!(
                    "mov {before}, qword ptr [{cell} + 8]",
                    "mov {low}, qword ptr [{cell}]",
                    "mov {after}, qword ptr [{cell} + 8]",
                    cell = in(reg) cell.as_ptr(),
                    before = out(reg) before,
                    low = out(reg) low,
                    after = lateout(reg) after,
                    options(nostack, preserves_flags),
                );
            }
            if before == after {
                return u128::from(after) << 64 | u128::from(low);
            }
        }
        #[cfg(latchless_asm)]
        cold_path();
        cell.load(SeqCst)
    }

    /// Two `SeqCst` loads: the high half of the first, with the low half of the second. It saves a load
    /// where a CAS is going to check that they belong together.
    #[inline]
    pub(crate) fn load_halves(self, cell: &AtomicU128) -> u128 {
        #[cfg(latchless_asm)]
        if self.is_lock_free {
            let (high, low): (u64, u64);
            // SAFETY: as in `load_versioned`. Each load acts as a 128-bit one, half of which is unused.
            unsafe {
                core::arch::asm!(
                    "mov {high}, qword ptr [{cell} + 8]",
                    "mov {low}, qword ptr [{cell}]",
                    cell = in(reg) cell.as_ptr(),
                    high = out(reg) high,
                    low = lateout(reg) low,
                    options(nostack, preserves_flags),
                );
            }
            return u128::from(high) << 64 | u128::from(low);
        }
        #[cfg(latchless_asm)]
        cold_path();
        cell.load(SeqCst)
    }

    /// A strong `SeqCst` CAS that says only whether it wrote.
    #[inline]
    pub(crate) fn replace(self, cell: &AtomicU128, current: u128, new: u128) -> bool {
        #[cfg(latchless_asm)]
        if self.is_lock_free {
            let wrote: u8;
            // SAFETY: the processor has the instruction, so `portable-atomic` uses no lock on this
            // cell, which is live and 16-byte aligned. The instruction needs `rbx`, which the compiler
            // reserves, so it is swapped out and back; every operand has a fixed register so that none
            // can be given `rbx`. A locked instruction is a full barrier.
            unsafe {
                core::arch::asm!(
                    "xchg rsi, rbx",
                    "lock cmpxchg16b xmmword ptr [rdi]",
                    "mov rbx, rsi",
                    "sete cl",
                    in("rdi") cell.as_ptr(),
                    inout("rax") current as u64 => _,
                    inout("rdx") (current >> 64) as u64 => _,
                    inout("rsi") new as u64 => _,
                    in("rcx") (new >> 64) as u64,
                    lateout("cl") wrote,
                    options(nostack),
                );
            }
            return wrote != 0;
        }
        #[cfg(latchless_asm)]
        cold_path();
        cell.compare_exchange(current, new, SeqCst, Relaxed).is_ok()
    }

    /// `replace` with a new high half and the same low one. `current` came from a load above,
    /// of a cell whose low half cannot change while its high half is that of `current`.
    #[inline]
    pub(crate) fn replace_version(self, cell: &AtomicU128, current: u128, version: u64) -> bool {
        #[cfg(latchless_asm)]
        if self.is_lock_free {
            let wrote: u8;
            // SAFETY: as in `replace`. If the high half is unchanged then so is the low, so comparing
            // one does for both. Locked instructions on one cache line exclude each other, whatever
            // their widths, so the block acts as one 128-bit CAS.
            unsafe {
                core::arch::asm!(
                    "lock cmpxchg qword ptr [{cell} + 8], {version}",
                    "sete {wrote}",
                    cell = in(reg) cell.as_ptr(),
                    version = in(reg) version,
                    wrote = lateout(reg_byte) wrote,
                    inout("rax") (current >> 64) as u64 => _,
                    options(nostack),
                );
            }
            return wrote != 0;
        }
        self.replace(cell, current, u128::from(version) << 64 | u128::from(current as u64))
    }
}

#[test]
fn a_versioned_load_is_never_torn() {
    const STEP: u128 = 1 << 64 | 1;
    const LAST: u128 = 10_000_000 * STEP;
    let (cas2, cell) = (Cas2::detect(), AtomicU128::new(0));
    std::thread::scope(|s| {
        s.spawn(|| {
            for turn in 0..LAST / STEP {
                assert!(cas2.replace(&cell, turn * STEP, (turn + 1) * STEP));
            }
        });
        let mut seen = 0;
        while seen != LAST {
            seen = cas2.load_versioned(&cell);
            assert_eq!(seen as u64, (seen >> 64) as u64);
        }
    });
    assert!(!cas2.replace(&cell, LAST - 1, 0) && !cas2.replace(&cell, LAST - (1 << 64), 0));
    assert!(!cas2.replace_version(&cell, LAST - STEP, 0) && cas2.replace_version(&cell, LAST, 0));
    assert_eq!(cas2.load_versioned(&cell), LAST / STEP);
}
