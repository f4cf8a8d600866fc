//! The public types, and how each call on them runs.

pub(super) mod btree_map;
pub(super) mod inspect;
mod lifecycle;
pub(super) mod map;
pub(super) mod options;
pub(super) mod pending;
pub(super) mod queue;
mod run;
pub(super) mod salvage;
pub(super) mod stats;
pub(super) mod store;
mod transactions;
pub(super) mod var;
