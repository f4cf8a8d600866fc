//! `catch`, `after_commit`, `update` and `write_atomic`.

use crate::common::{meanwhile, on_drop};
use kit::threads::{in_thread_and_its_destructor, panic_message, together};
use latchless_stm::*;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// The actions that have run.
#[derive(Clone, Default)]
struct Ran(Rc<RefCell<Vec<&'static str>>>);

impl Ran {
    fn add(&self, tx: &mut Transaction, name: &'static str) {
        let ran = self.clone();
        tx.after_commit(move || ran.0.borrow_mut().push(name));
    }

    /// It also checks that no action is left.
    fn take(&self) -> Vec<&'static str> {
        assert_eq!(Rc::strong_count(&self.0), 1);
        self.0.take()
    }
}

#[test]
fn catch_undoes_only_its_body_and_lets_a_retry_through() {
    let var = TVar::new(String::new());
    let append = |tx: &mut Transaction, text| var.update(tx, |all| all.push_str(text));
    let result = try_atomically(|tx| {
        append(tx, "before")?;
        let failing = |tx: &mut _| Ok(append(tx, ", undone")?).and(abort::<(), _>(", caught"));
        tx.catch(failing, |tx, error| Ok(append(tx, error)?))?;
        assert_eq!(tx.catch(failing, |tx, _| failing(tx)), abort(", caught"));
        assert_eq!(tx.try_branch(failing), Ok(Err(", caught")));
        let waiting = |tx: &mut Transaction| tx.catch(|_| Ok(retry()?), |_, _| unreachable!());
        tx.try_or(waiting, |tx| Ok(append(tx, ", after")?))
    });
    assert_eq!((result, var.read_atomic().as_str()), (Ok(()), "before, caught, after"));
}

#[test]
fn a_caught_error_is_still_true_at_the_commit() {
    let (stock, note, is_first) = (TVar::new(0), TVar::new("none"), Cell::new(true));
    let result = try_atomically(|tx| {
        let take = |tx: &mut Transaction| match stock.update(tx, |n| std::mem::replace(n, 0))? {
            0 => abort("sold out"),
            _ => Ok(()),
        };
        tx.catch(take, |tx, error| Ok(note.write(tx, error)?))?;
        if is_first.take() {
            meanwhile(|tx| stock.write(tx, 1));
        }
        Ok(())
    });
    assert_eq!((result, stock.read_atomic(), note.read_atomic()), (Ok(()), 0, "none"));
}

#[test]
fn only_the_actions_of_what_commits_run() {
    let (ran, var, is_first) = (Ran::default(), TVar::new(0), Cell::new(true));
    atomically(|tx| {
        ran.add(tx, "first");
        var.modify(tx, |n| n + 1)?;
        optionally(tx, |tx| {
            optionally(tx, |tx| guard(true).map(|()| ran.add(tx, "kept, in one that is not")))?;
            retry::<()>()
        })?;
        tx.try_branch(|tx| abort::<(), _>(()).inspect_err(|_| ran.add(tx, "aborted")))?
            .unwrap_err();
        optionally(tx, |tx| guard(true).map(|()| ran.add(tx, "kept")))?;
        if is_first.take() {
            meanwhile(|tx| var.write(tx, 5));
        }
        assert!(ran.0.borrow().is_empty());
        Ok(())
    });
    assert_eq!(ran.take(), ["first", "kept"]);

    let add = |tx: &mut Transaction| ran.add(tx, "never");
    try_atomically(|tx| abort::<(), _>(()).inspect_err(|_| add(tx))).unwrap_err();
    atomically_once(|tx| abort::<(), _>(()).inspect_err(|_| add(tx))).unwrap_err();
    assert_eq!(
        atomically_timeout(Duration::ZERO, |tx| retry::<()>().inspect_err(|_| add(tx))),
        None
    );
    panic_message(|| {
        atomically::<(), _>(|tx| {
            add(tx);
            panic!("planned")
        });
    });
    atomically(|tx| var.write(tx, 0));
    assert_eq!(ran.take(), [""; 0]);
}

#[test]
fn an_action_runs_outside_its_transaction_and_so_does_an_undone_ones_destructor() {
    let log = TVar::new(Vec::new());
    let note = |text| {
        let log = log.clone();
        move || atomically(|tx| log.update(tx, |log| log.push(text)))
    };
    let body = |tx: &mut Transaction| {
        log.write(tx, vec!["committed"])?;
        tx.after_commit(note("action"));
        let owned = on_drop(note("undone"));
        optionally(tx, |tx| retry::<()>().inspect_err(|_| tx.after_commit(|| drop(owned))))
    };
    atomically(body);
    assert_eq!(log.read_atomic(), ["committed", "undone", "action"]);
    // The action would wait for this one's lock and its turn.
    atomically_once::<_, ()>(|tx| Ok(body(tx)?)).unwrap();
    assert_eq!(log.read_atomic(), ["committed", "undone", "action"]);
}

#[test]
fn a_panicking_action_costs_neither_the_commit_nor_the_other_actions() {
    let (ran, var) = (Ran::default(), TVar::new(0));
    let message = panic_message(|| {
        atomically(|tx| {
            tx.after_commit(|| panic!("first"));
            tx.after_commit(|| panic!("second"));
            ran.add(tx, "third");
            var.write(tx, 1)
        });
    });
    assert_eq!((message.as_str(), ran.take(), var.read_atomic()), ("first", vec!["third"], 1));
}

#[test]
fn a_task_runs_its_actions_in_the_poll_that_commits() {
    let (ran, is_ready) = (Ran::default(), TVar::new(false));
    let mut task = std::pin::pin!(atomically_async(|tx| {
        ran.add(tx, "ready");
        guard(is_ready.read(tx)?)
    }));
    let context = &mut std::task::Context::from_waker(std::task::Waker::noop());
    assert!(task.as_mut().poll(context).is_pending() && ran.take().is_empty());
    is_ready.write_atomic(true);
    assert!(task.poll(context).is_ready() && ran.take() == ["ready"]);
}

#[test]
fn actions_and_write_atomic_work_while_a_thread_exits() {
    let count = TVar::new(Box::new(0));
    let own = count.clone();
    in_thread_and_its_destructor(move || {
        atomically(|tx| {
            let (count, next) = (own.clone(), *own.read(tx)? + 1);
            tx.after_commit(move || count.write_atomic(next.into()));
            Ok(())
        });
    });
    assert_eq!(*count.read_atomic(), 4);
}

#[test]
fn update_clones_once_and_once_more_for_a_branch() {
    thread_local!(static CLONES: Cell<usize> = const { Cell::new(0) });

    struct Counted(usize);

    impl Clone for Counted {
        fn clone(&self) -> Self {
            CLONES.set(CLONES.get() + 1);
            Self(self.0)
        }
    }

    // More than a log scans.
    let vars = [0; 20].map(|count| TVar::new(Counted(count)));
    let bump = |tx: &mut Transaction| {
        vars.iter().cycle().take(2_000).try_for_each(|var| var.update(tx, |it| it.0 += 1))
    };
    let clones_and_value = || (CLONES.take() / 20, snapshot(|view| view.read_ref(&vars[19]).0));
    snapshot(|view| {
        atomically(bump);
        assert_eq!(view.read_ref(&vars[19]).0, 0);
    });
    assert_eq!(clones_and_value(), (1, 100));
    atomically(|tx| vars.iter().try_for_each(|var| var.write(tx, Counted(0))).and(bump(tx)));
    assert_eq!(clones_and_value(), (0, 100));
    atomically(|tx| {
        optionally(tx, bump)?;
        bump(tx)?;
        optionally(tx, |tx| bump(tx).and(retry::<()>()))?;
        bump(tx)
    });
    assert_eq!(clones_and_value(), (2, 400));
}

#[test]
fn write_atomic_inside_a_transaction_panics_and_drops_its_value() {
    let (var, token) = (TVar::new(None), std::sync::Arc::new(()));
    let nested = || atomically(|_| guard(true).map(|()| var.write_atomic(Some(token.clone()))));
    assert!(panic_message(nested).contains("inside a transaction"));
    assert_eq!((var.read_atomic(), std::sync::Arc::strong_count(&token)), (None, 1));
}

#[test]
fn each_commit_runs_its_action_once() {
    let (counter, seen) = (TVar::new(0), Arc::new(Mutex::new(Vec::new())));
    together(4, |thread| {
        let step = |tx: &mut Transaction| {
            let (count, seen) =
                (counter.update(tx, |count| std::mem::replace(count, *count + 1))?, seen.clone());
            tx.after_commit(move || seen.lock().unwrap().push(count));
            Ok(())
        };
        (0..5_000).for_each(|_| match thread {
            0 => atomically_once::<_, ()>(|tx| Ok(step(tx)?)).unwrap(),
            _ => atomically(step),
        });
    });
    let mut seen = seen.lock().unwrap();
    seen.sort_unstable();
    assert!(seen.iter().copied().eq(0..20_000));
}

#[test]
fn write_atomic_keeps_its_value_through_conflicts_and_wakes_waiters() {
    static DROPS: AtomicUsize = AtomicUsize::new(0);

    /// Not `Clone`.
    struct Value(Box<usize>);

    impl Drop for Value {
        fn drop(&mut self) {
            DROPS.fetch_add(1, SeqCst);
        }
    }

    let var = TVar::new(Value(0.into()));
    // It has to wait for this one's lock, and so to try again.
    std::thread::scope(|s| {
        s.spawn(|| atomically(|tx| guard(*var.read_ref(tx)?.0 == 1)));
        let hold = |tx: &mut Transaction| {
            var.read_ref(tx)?;
            s.spawn(|| var.write_atomic(Value(1.into())));
            std::thread::sleep(std::time::Duration::from_millis(50));
            TryResult::<_, ()>::Ok(DROPS.load(SeqCst))
        };
        assert_eq!(atomically_once(hold), Ok(0));
    });
    together(4, |_| (0..10_000).for_each(|n| var.write_atomic(Value(n.into()))));
    assert_eq!(atomically(|tx| Ok(*var.read_ref(tx)?.0)), 9_999);
    drop(var);
    kit::threads::wait_until(|| {
        collect();
        DROPS.load(SeqCst) == 40_002
    });
}

#[test]
fn a_boxed_error_aborts_with_one_call() {
    type Boxed = Box<dyn std::error::Error>;
    let parse = |text: &str| -> Result<u8, Boxed> { Ok(text.parse()?) };
    let var = TVar::new(0);
    let store = |text| {
        try_atomically(|tx| {
            var.write(tx, 1)?;
            let number = parse(text).map_err(TryError::Abort)?;
            Ok(var.write(tx, number)?)
        })
    };
    assert!(store("x").is_err_and(|error: Boxed| error.is::<std::num::ParseIntError>()));
    assert_eq!((var.read_atomic(), store("7").ok(), var.read_atomic()), (0, Some(()), 7));
}
