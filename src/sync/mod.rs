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

#![allow(missing_docs)]

#[cfg(not(loom))]
mod cas2;
#[cfg(loom)]
mod model;
#[cfg(not(loom))]
mod native;
#[cfg(all(test, not(loom)))]
pub(crate) mod stepped;

#[cfg(loom)]
pub use model::*;
#[cfg(not(any(test, loom)))]
pub use native::atomics::*;
#[cfg(not(loom))]
pub use native::*;
#[cfg(all(test, not(loom)))]
pub use stepped::{AtomicBool, AtomicPtr, AtomicU64, AtomicU128, AtomicUsize};

pub use std::sync::atomic::Ordering;

/// Picks a size or threshold: the second one under loom, so that small models reach its edge.
pub const fn tuned(normal: usize, modelled: usize) -> usize {
    if cfg!(loom) { modelled } else { normal }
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
