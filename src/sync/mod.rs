//! The shim through which every atomic, cell, spin hint and park comes, so that the code that is
//! checked is the code that ships.
//!
//! It is not part of the API: it is public only for `latchless-stm`, which pins this exact version.
//!
//! | build | backend | its atomics |
//! |---|---|---|
//! | normal | `normal_build` | `std`'s and `portable-atomic`'s |
//! | this crate's unit tests | `normal_build`, with `unit_test_build` | the same, wrapped so that a test can freeze a thread |
//! | `--cfg loom` | `loom_build` | loom's |
//! | `--cfg latchless_check` | `check_build` | `latchless-check`'s |

#![allow(missing_docs)]

mod shared;

#[cfg(not(any(loom, latchless_check)))]
mod normal_build;
#[cfg(not(any(loom, latchless_check)))]
pub use normal_build::*;

#[cfg(all(test, not(any(loom, latchless_check))))]
pub(crate) mod unit_test_build;

#[cfg(loom)]
mod loom_build;
#[cfg(loom)]
pub use loom_build::*;

#[cfg(latchless_check)]
mod check_build;
#[cfg(latchless_check)]
pub use check_build::*;

pub use shared::retries::*;
pub use std::sync::atomic::Ordering;

/// Picks a size or threshold: the second one under the checkers, so that small models reach its edge.
pub const fn tuned(normal: usize, modelled: usize) -> usize {
    if cfg!(any(loom, latchless_check)) { modelled } else { normal }
}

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
