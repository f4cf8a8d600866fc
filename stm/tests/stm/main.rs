//! The STM, by type and by guarantee. The durable store's tests are in `tests/durable`.

mod common;

mod compatibility;
mod element_sizes;
mod inline;
mod isolation;
mod lengths;
mod locking;
mod model;
mod protocols;
mod snapshots;
mod tasks;
mod tbtree_map;
mod tmap;
mod tqueue;
mod transaction;
mod tvar;
mod waiting;
