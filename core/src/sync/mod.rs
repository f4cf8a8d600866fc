//! The shim through which every atomic, cell and spin hint comes, so that the code that is checked is the
//! code that ships. `latchless::sync` adds what needs threads.
//!
//! It is not part of the API: it is public only for `latchless`, which pins this exact version.
//!
//! | build | backend | its atomics |
//! |---|---|---|
//! | normal | `normal_build` | `core`'s and `portable-atomic`'s |
//! | `--cfg latchless_stall` | `normal_build`, with `stall_build` | the same, wrapped so that a test can freeze a thread |
//! | `--cfg loom` | `loom_build` | loom's |
//! | `--cfg latchless_check` | `check_build` | `latchless-check`'s |

#![allow(missing_docs)]

mod shared;
pub mod word;

#[cfg(not(any(loom, latchless_check)))]
mod normal_build;
#[cfg(not(any(loom, latchless_check)))]
pub use normal_build::*;

#[cfg(latchless_stall)]
mod stall_build;

#[cfg(loom)]
mod loom_build;
#[cfg(loom)]
pub use loom_build::*;

#[cfg(latchless_check)]
mod check_build;
#[cfg(latchless_check)]
pub use check_build::*;

pub use core::sync::atomic::Ordering;
pub use shared::retries::*;

/// Picks a size or threshold: the second one under the checkers, so that small models reach its edge.
pub const fn tuned(normal: usize, modelled: usize) -> usize {
    if cfg!(any(loom, latchless_check)) { modelled } else { normal }
}

/// Marks its caller's branch as unlikely. `core::hint::cold_path` needs a newer Rust than this crate does.
#[cold]
#[inline(always)]
pub(crate) fn cold_path() {}

/// Declares a `const fn` that loses its `const` under loom, whose types are made at run time.
#[doc(hidden)]
#[macro_export]
macro_rules! __const_fn {
    ($(#[$attr:meta])* $vis:vis const fn $($rest:tt)*) => {
        #[cfg(not(loom))]
        $(#[$attr])* $vis const fn $($rest)*
        #[cfg(loom)]
        $(#[$attr])* $vis fn $($rest)*
    };
}
pub use __const_fn as const_fn;
