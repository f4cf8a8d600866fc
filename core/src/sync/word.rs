//! Small values as plain words, so that they can live in atomics.
//!
//! An element may have padding or hold a pointer, and Rust lets neither be read as an integer. Assembly
//! may do it: a register has some value in every bit, and an address that passes through one is exposed.
//! That is the compiler's practice, and no promise of the language: see `docs/soundness.md`.

use core::mem::MaybeUninit;

/// Whether this build has that assembly. Miri cannot run any.
pub const HAS_ASSEMBLY: bool = cfg!(latchless_word_asm);

pub const fn fits<T>() -> bool {
    size_of::<T>() == 0 || HAS_ASSEMBLY && size_of::<T>() <= size_of::<u64>()
}

/// Returns the bytes of an element, which stays where it is.
///
/// # Safety
/// `T` fits, and `value` points to a valid one.
#[inline]
pub unsafe fn pack<T>(value: *const T) -> u64 {
    let mut bytes = MaybeUninit::new(0u64);
    // SAFETY: there is room, and the copy is untyped.
    unsafe {
        bytes.as_mut_ptr().cast::<u8>().copy_from_nonoverlapping(value.cast(), size_of::<T>())
    };
    #[cfg(latchless_word_asm)]
    // SAFETY: there is no instruction. The block only stands for fixing each bit of the register.
    unsafe {
        core::arch::asm!("/* {} */", inout(reg) bytes, options(nostack, preserves_flags));
    }
    // SAFETY: every bit has a value: from the assembly, or else the zero that no byte has replaced.
    unsafe { bytes.assume_init() }
}

/// # Safety
/// `word` came from `pack::<T>`, and the caller has become the owner of that element.
#[inline]
pub unsafe fn unpack<T>(word: u64) -> T {
    #[allow(unused_mut, reason = "only the assembly writes it")]
    let mut bytes = MaybeUninit::new(word);
    #[cfg(latchless_word_asm)]
    // SAFETY: there is no instruction. The block only stands for giving a pointer its provenance back.
    unsafe {
        core::arch::asm!("/* {} */", inout(reg) bytes, options(nostack, preserves_flags));
    }
    // SAFETY: these are the element's bytes. A type of no size may have any alignment.
    unsafe { bytes.as_ptr().cast::<T>().read_unaligned() }
}
