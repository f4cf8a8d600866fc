//! The shim through which every atomic, cell, spin hint and park comes, so that the code that is
//! checked is the code that ships.
//!
//! It is not part of the API: it is public only for `latchless-stm`, which pins this exact version.
//!
//! | build | backend |
//! |---|---|
//! | normal | `native`: `std` and `portable-atomic` |
//! | unit tests | `native`, with atomics wrapped by `stepped` so that a test can freeze a thread |
//! | `--cfg loom` | `model` |
//! | `--cfg latchless_check` | `checked`: the types of `latchless-check` |

#![allow(missing_docs)]

#[cfg(not(loom))]
mod plain;
#[cfg(not(loom))]
pub use plain::*;

#[cfg(not(any(loom, latchless_check)))]
mod cas2;
#[cfg(not(any(loom, latchless_check)))]
mod native;
#[cfg(not(any(loom, latchless_check)))]
pub use native::*;
#[cfg(all(test, not(any(loom, latchless_check))))]
pub(crate) mod stepped;

#[cfg(any(loom, latchless_check))]
mod checkers;
#[cfg(any(loom, latchless_check))]
pub use checkers::*;

#[cfg(loom)]
mod model;
#[cfg(loom)]
pub use model::*;

#[cfg(latchless_check)]
mod checked;
#[cfg(latchless_check)]
pub use checked::*;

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
