//! This crate's pages of the manual. These modules hold only text, and exist only in the documentation.
//!
//! # The rest of the manual
//!
//! The other pages are in the documentation of the crate `latchless`, under `guide`, and in the repository's `docs` folder.

/// Checking your own code, or running its loom tests, for races, weak orderings, ABA, progress and linearizability.
///
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/harness.md")]
pub mod harness {}
