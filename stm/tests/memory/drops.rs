//! When destructors run. None of these needs `collect` for that.

use kit::heap::alone;
use kit::threads::{panic_message, together, wait_until};
use latchless_stm::*;
use std::sync::mpsc::{self, TryRecvError};
use std::sync::{Arc, Barrier, Mutex};
use std::thread;

fn holders(token: &Arc<()>) -> usize {
    Arc::strong_count(token) - 1
}

/// Runs `during` while another thread is in an attempt that has read `var`.
pub fn while_read<T: Send + Sync + 'static, R>(var: &TVar<T>, during: impl FnOnce() -> R) -> R {
    let turns = Barrier::new(2);
    thread::scope(|s| {
        let reader = s.spawn(|| {
            atomically(|tx| var.read_ref(tx).map(|_| (0..2).for_each(|_| _ = turns.wait())))
        });
        turns.wait();
        let result = during();
        turns.wait();
        reader.join().unwrap();
        result
    })
}

#[test]
fn a_sender_that_is_taken_out_and_dropped_hangs_up_at_once() {
    alone(|| {
        let (var, queue, map) = (TVar::new(None), TQueue::unbounded(), TMap::new());
        // Far enough for a queue's later segments, and a map's branches.
        for turn in 0..1_000 {
            let (sender, receiver) = mpsc::channel::<()>();
            atomically(|tx| {
                var.write(tx, Some(sender.clone()))?;
                queue.push(tx, sender.clone())?;
                map.insert(tx, turn, None)?;
                map.insert(tx, -1, Some(sender.clone()))
            });
            drop(sender);
            atomically(|tx| var.replace(tx, None));
            atomically(|tx| queue.pop(tx));
            assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
            atomically(|tx| map.remove(tx, &-1));
            assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));
        }
    });
}

#[test]
fn a_value_goes_after_its_last_reader_though_its_thread_has_parked_or_exited() {
    alone(|| {
        let (token, var) = (Arc::new(()), TVar::new(None));
        let replace = || atomically(|tx| var.write(tx, None));
        for on_own_thread in [false, true] {
            atomically(|tx| var.write(tx, Some(token.clone())));
            while_read(&var, || {
                if on_own_thread {
                    _ = together(1, |_| replace())
                } else {
                    replace()
                }
                thread::sleep(std::time::Duration::from_millis(30));
                assert_eq!(holders(&token), 1);
            });
            wait_until(|| holders(&token) == 0);
        }
    });
}

#[test]
fn an_attempt_that_began_later_holds_nothing_back() {
    alone(|| {
        let (token, var) = (Arc::new(()), TVar::new(None));
        atomically(|tx| var.write(tx, Some(token.clone())));
        let (later, may_end) = (Barrier::new(2), Barrier::new(2));
        thread::scope(|s| {
            let reader = while_read(&var, || {
                atomically(|tx| var.write(tx, None));
                let reader = s.spawn(|| while_read(&var, || (later.wait(), may_end.wait())));
                later.wait();
                atomically(|tx| var.write(tx, None));
                reader
            });
            wait_until(|| holders(&token) == 0);
            may_end.wait();
            reader.join().unwrap();
        });
    });
}

#[test]
fn the_end_of_a_fast_run_is_not_stranded_and_drops_are_prompt_again() {
    alone(|| {
        let (token, var, is_done) = (Arc::new(()), TVar::new(None), Barrier::new(4));
        together(4, |_| {
            (0..100_000).for_each(|_| atomically(|tx| var.modify(tx, |_| Some(token.clone()))));
            is_done.wait();
            wait_until(|| holders(&token) == 1);
            if is_done.wait().is_leader() {
                thread::sleep(std::time::Duration::from_millis(1));
                atomically(|tx| var.write(tx, None));
                assert_eq!(holders(&token), 0);
            }
        });
    });
}

#[test]
fn integers_locks_and_snapshots_hold_no_strangers_value_back() {
    alone(|| {
        let (token, var, text) = (Arc::new(()), TVar::new(None), TVar::new(String::new()));
        let pass_through = || {
            together(1, |_| {
                atomically(|tx| var.write(tx, Some(token.clone())));
                atomically(|tx| var.write(tx, None));
                assert_eq!(holders(&token), 0);
            })
        };
        while_read(&TVar::new(0), pass_through);
        atomically_once::<_, ()>(|tx| Ok(text.read(tx).map(|_| pass_through())?)).unwrap();
        snapshot(|view| (view.read(&text), pass_through()));
    });
}

#[test]
fn a_snapshot_keeps_its_own_version_until_it_ends() {
    alone(|| {
        let tokens = [(); 3].map(Arc::new);
        let (var, counts) = (TVar::new(tokens[0].clone()), || tokens.each_ref().map(holders));
        snapshot(|_| {
            atomically(|tx| var.write(tx, tokens[1].clone()));
            snapshot(|_| {
                (0..100).for_each(|_| atomically(|tx| var.write(tx, tokens[2].clone())));
                assert_eq!(counts(), [1, 1, 1]);
            });
            assert_eq!(counts(), [1, 0, 1]);
        });
        assert_eq!(counts(), [0, 0, 1]);
    });
}

#[test]
fn a_destructor_that_waits_for_its_own_thread_panics_with_the_cause() {
    struct Reports(TQueue<u8>, Arc<Mutex<String>>);

    impl Drop for Reports {
        fn drop(&mut self) {
            *self.1.lock().unwrap() = panic_message(|| atomically(|tx| self.0.push(tx, 2)));
        }
    }

    alone(|| {
        let (queue, message) = (TQueue::bounded(1), Arc::default());
        let var = TVar::new(Some(Reports(queue.clone(), Arc::clone(&message))));
        atomically(|tx| queue.push(tx, 1).and(var.write(tx, None)));
        assert_eq!(atomically(|tx| queue.pop(tx)), 1);
        assert!(message.lock().unwrap().contains("the destructor of a replaced value"));
    });
}

/// Tells its thread to stop by taking a `Sender` out of a variable, and joins it.
struct Service(TVar<Option<mpsc::Sender<()>>>, Option<thread::JoinHandle<()>>);

impl Service {
    fn start() -> Self {
        let (sender, receiver) = mpsc::channel();
        Self(
            TVar::new(Some(sender)),
            Some(thread::spawn(move || (receiver.recv().unwrap_err(), collect()).1)),
        )
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        atomically(|tx| self.0.write(tx, None));
        self.1.take().unwrap().join().unwrap();
    }
}

#[test]
fn a_destructors_own_transaction_drops_promptly_and_it_may_join_a_thread_that_collects() {
    alone(|| {
        let token = Arc::new(());
        let start = || TVar::new(Some((Service::start(), token.clone())));
        drop(start());
        let var = start();
        atomically(|tx| var.write(tx, None));
        assert_eq!(holders(&token), 0);

        let var = start();
        while_read(&var, || atomically(|tx| var.write(tx, None)));
        wait_until(|| holders(&token) == 0);
    });
}

#[test]
fn late_values_are_dropped_in_the_order_of_their_commits() {
    alone(|| {
        let (var, (sender, order)) = (TVar::new(None), mpsc::channel());
        while_read(&var, || {
            (0..10)
                .for_each(|n| atomically(|tx| var.write(tx, Some(Announces(n, sender.clone())))));
        });
        assert!(order.iter().take(9).eq(0..9));
    });
}

struct Announces(u8, mpsc::Sender<u8>);

impl Drop for Announces {
    fn drop(&mut self) {
        _ = self.1.send(self.0);
    }
}

/// Windows holds the loader's lock during a thread's exit, so a destructor that joined a thread there would deadlock.
#[test]
fn a_late_value_is_not_dropped_by_its_threads_exit() {
    struct Joins(mpsc::Sender<Option<String>>);

    impl Drop for Joins {
        fn drop(&mut self) {
            thread::spawn(|| ()).join().unwrap();
            self.0.send(thread::current().name().map(String::from)).unwrap();
        }
    }

    alone(|| {
        let (sender, dropper) = mpsc::channel();
        let var = Arc::new(TVar::new(Some(Joins(sender))));
        let replace = move || {
            let turns = Arc::new(Barrier::new(2));
            let (read, own) = (var.clone(), turns.clone());
            let wait = move || (0..2).for_each(|_| _ = own.wait());
            let reader = thread::spawn(move || atomically(|tx| read.read_ref(tx).map(|_| wait())));
            turns.wait();
            atomically(|tx| var.write(tx, None));
            turns.wait();
            reader.join().unwrap();
        };
        thread::spawn(replace).join().unwrap();
        assert_eq!(dropper.recv().unwrap().as_deref(), Some("latchless-stm"));
    });
}

#[test]
fn a_snapshot_that_ends_during_a_commit_leaves_nothing_to_an_older_one() {
    alone(|| {
        let (token, vars) = (Arc::new(()), Vec::from_iter((0..100_000).map(|_| TVar::new(None))));
        let set = |value: Option<&Arc<()>>| {
            atomically(|tx| vars.iter().try_for_each(|var| var.write(tx, value.cloned())))
        };
        snapshot(|_| {
            set(Some(&token));
            thread::scope(|s| {
                snapshot(|_| {
                    s.spawn(|| set(None));
                    while vars[0].read_atomic().is_some() {
                        std::hint::spin_loop();
                    }
                });
            });
            wait_until(|| holders(&token) == 0);
        });
    });
}
