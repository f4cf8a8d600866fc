//! The shim through which every atomic, cell, spin hint and park comes, so that the code that is
//! checked is the code that ships. It is `latchless_core::sync`, which lists the builds, with what needs threads.
//!
//! It is not part of the API: it is public only for `latchless-stm`, which pins this exact version.

#![allow(missing_docs)]

pub use latchless_core::sync::*;

pub mod process;

#[cfg(not(any(loom, latchless_check)))]
mod normal_build;
#[cfg(not(any(loom, latchless_check)))]
pub use normal_build::*;

#[cfg(loom)]
mod loom_build;
#[cfg(loom)]
pub use loom_build::*;

#[cfg(latchless_check)]
mod check_build;
#[cfg(latchless_check)]
pub use check_build::*;

#[cfg(any(loom, latchless_check, all(target_family = "wasm", target_os = "unknown")))]
mod no_clock;

#[cfg(all(any(target_os = "linux", target_os = "android"), not(any(loom, latchless_check))))]
mod futex_parker;
#[cfg(all(any(target_os = "linux", target_os = "android"), not(any(loom, latchless_check))))]
pub(crate) use futex_parker::RawParker;

#[cfg(any(loom, latchless_check, not(any(target_os = "linux", target_os = "android"))))]
mod thread_parker;
#[cfg(any(loom, latchless_check, not(any(target_os = "linux", target_os = "android"))))]
pub(crate) use thread_parker::RawParker;

#[cfg(not(loom))]
pub use {lock_api::RawMutex, std::thread_local as per_thread};

#[cfg(all(target_os = "linux", target_env = "gnu", not(any(loom, latchless_check))))]
mod last_destructor;
#[cfg(all(target_os = "linux", target_env = "gnu", not(any(loom, latchless_check))))]
pub use last_destructor::{LastDestructor, SharedKey};

#[cfg(any(loom, latchless_check, not(all(target_os = "linux", target_env = "gnu"))))]
mod no_last_destructor;
#[cfg(any(loom, latchless_check, not(all(target_os = "linux", target_env = "gnu"))))]
pub use no_last_destructor::{LastDestructor, SharedKey};
