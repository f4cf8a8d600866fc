//! Waiting on several channels. The macros and the builder differ only in where they keep their arms.
//!
//! | file | has |
//! |---|---|
//! | `choose` | the order in which arms are tried, and the wait |
//! | `arms` | a receive and a send as arms, and what a chosen one leaves |
//! | `permit` | a send that is sure to succeed, and has yet to get its message |
//! | `macros`, `builder` | `select!` and `select_biased!`, and `Select` |

pub(super) mod arms;
pub(super) mod builder;
pub(super) mod choose;
mod macros;
mod permit;
