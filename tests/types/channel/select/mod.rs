//! The macros and `Select`.

mod choice;
mod races;
mod send_arms;
mod syntax;
