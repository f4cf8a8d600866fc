//! The harness, under the name `loom`.

pub use latchless_check::*;
