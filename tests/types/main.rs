//! A module for each type. The tests that race threads at full speed are in modules called `races`.

mod blocking;
mod channel;
mod counter;
mod ms_queue;
mod semaphore;
mod stack;
mod wait_free_object;
mod waiting;
