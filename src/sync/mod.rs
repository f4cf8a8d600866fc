//! The shim through which every atomic, cell, spin hint and park comes, so that the code that is
//! checked is the code that ships.
//!
//! | build | backend |
//! |---|---|
//! | normal | `native`: `std` and `portable-atomic` |
//! | unit tests | `native`, with atomics wrapped by `stepped` so that a test can freeze a thread |
//! | `--cfg loom` | `model` |

#[cfg(not(loom))]
mod cas2;
#[cfg(loom)]
mod model;
#[cfg(not(loom))]
mod native;
#[cfg(all(test, not(loom)))]
pub(crate) mod stepped;

#[cfg(loom)]
pub(crate) use model::*;
#[cfg(not(any(test, loom)))]
pub(crate) use native::atomics::*;
#[cfg(not(loom))]
pub(crate) use native::*;
#[cfg(all(test, not(loom)))]
pub(crate) use stepped::{AtomicBool, AtomicPtr, AtomicU64, AtomicU128, AtomicUsize};

pub(crate) use std::sync::atomic::Ordering;

/// Picks a size or threshold: the second one under loom, so that small models reach its edge.
pub(crate) const fn tuned(normal: usize, modelled: usize) -> usize {
    if cfg!(loom) { modelled } else { normal }
}

/// Declares a `const fn` that loses its `const` under loom, whose types are made at run time.
macro_rules! const_fn {
    ($(#[$attr:meta])* $vis:vis const fn $($rest:tt)*) => {
        #[cfg(not(loom))]
        $(#[$attr])* $vis const fn $($rest)*
        #[cfg(loom)]
        $(#[$attr])* $vis fn $($rest)*
    };
}
pub(crate) use const_fn;
