//! The RTM instructions, and CPUID. Other architectures report no RTM, and so reach none of them.
//!
//! An abort undoes every write to registers and memory since `begin`. So to the compiler `begin`
//! simply returns once, with either result, and every block is a barrier for memory accesses.

pub(super) use target::*;

#[cfg(all(target_arch = "x86_64", not(miri)))]
mod target {
    use std::arch::asm;
    use std::arch::x86_64::{__cpuid, __cpuid_count};

    /// EBX and EDX of CPUID leaf 7, or `None` on an architecture that has no such thing.
    pub fn features() -> Option<(u32, u32)> {
        let leaf = (__cpuid(0).eax >= 7).then(|| __cpuid_count(7, 0));
        Some(leaf.map_or((0, 0), |leaf| (leaf.ebx, leaf.edx)))
    }

    /// Starts a transaction, and aborts it with `CODE` unless `may_go_on` says so. Returns the status
    /// of that or any later abort.
    ///
    /// # Safety
    /// The processor has RTM.
    #[inline]
    pub unsafe fn begin<const CODE: u8>(may_go_on: impl FnOnce() -> bool) -> Result<(), u32> {
        const STARTED: u32 = u32::MAX;
        let status: u32;
        // SAFETY: the instruction exists, and an abort resumes right after it with only EAX changed.
        unsafe {
            asm!("mov eax, -1", "xbegin 2f", "2:", out("eax") status, options(nostack));
            if status != STARTED {
                return Err(status);
            }
            if !may_go_on() {
                abort::<CODE>();
            }
        }
        Ok(())
    }

    /// # Safety
    /// It ends a transaction that `begin` started on this thread. Anywhere else it faults.
    #[inline]
    pub unsafe fn end() {
        // SAFETY: as the caller says.
        unsafe { asm!("xend", options(nostack)) }
    }

    /// Does nothing outside a transaction.
    ///
    /// # Safety
    /// The processor has RTM.
    #[inline]
    pub unsafe fn abort<const CODE: u8>() {
        // SAFETY: the instruction exists.
        unsafe { asm!("xabort {}", const CODE, options(nostack)) }
    }

    /// # Safety
    /// The processor has RTM or HLE.
    #[inline]
    pub unsafe fn test() -> bool {
        let inside: u8;
        // SAFETY: the instruction exists, and changes only flags.
        unsafe { asm!("xtest", "setnz {}", out(reg_byte) inside, options(nostack)) };
        inside != 0
    }
}

/// These are `unsafe` only to match the ones above.
#[cfg(not(all(target_arch = "x86_64", not(miri))))]
mod target {
    pub fn features() -> Option<(u32, u32)> {
        None
    }

    pub unsafe fn begin<const CODE: u8>(_may_go_on: impl FnOnce() -> bool) -> Result<(), u32> {
        Err(0)
    }

    pub unsafe fn end() {}

    pub unsafe fn abort<const CODE: u8>() {}

    pub unsafe fn test() -> bool {
        false
    }
}
