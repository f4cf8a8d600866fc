//! Commits that their callers do not wait for: `submit`, tasks, and the actions of both.

use super::eventually;
use super::syncing::{A_WHILE, committed, open, safe};
use crate::durable::Durability::{Buffered, Synced};
use crate::durable::{Error, Pending};
use crate::engine::test_turns;
use crate::{StmResult, Transaction};
use kit::channel::{Task, block_on};
use std::pin::pin;
use std::rc::Rc;
use std::sync::mpsc::{self, Sender};
use std::task::Poll;
use std::thread::{scope, sleep};

#[test]
fn submitted_commits_return_at_once_and_share_syncs() {
    let _turn = test_turns::shared();
    for durability in [Synced, Buffered] {
        let (disk, workload) = open(durability);
        let (held, before) = (disk.hold_syncs("log"), workload.store.stats().syncs);
        let submit = |_| workload.store.submit(|tx| workload.step_in(tx)).unwrap();
        let mut all: Vec<_> = (0..20).map(submit).collect();
        all.push(workload.store.submit(|tx| workload.steps.read(tx)).unwrap());
        assert!(committed(&workload) == 20 && !all.iter().any(Pending::is_synced));
        drop(held);
        assert_eq!(all.pop().unwrap().wait().unwrap(), 20);
        assert!(safe(&disk) == 20 && all.iter().all(Pending::is_synced));
        assert!(workload.store.stats().syncs - before <= 2);
        // They outlive the store.
        drop(workload);
        assert!(all.into_iter().map(|it| it.wait().unwrap()).eq(1..=20));
    }
}

#[test]
fn a_submitted_commit_is_synced_though_nobody_waits() {
    let _turn = test_turns::shared();
    let (disk, workload) = open(Synced);
    drop(workload.store.submit(|tx| workload.step_in(tx)).unwrap());
    eventually(|| safe(&disk) == 1);
}

#[test]
fn a_full_backlog_holds_a_submission_back_before_its_commit() {
    let _turn = test_turns::shared();
    for durability in [Synced, Buffered] {
        let (disk, workload) = open(durability);
        let (held, task) = (disk.hold_syncs("log"), Task::new());
        let submit =
            || task.poll(&mut pin!(workload.store.submit_async(|tx| workload.step_in(tx))));
        // The future that is not ready is cancelled.
        let taken = (0..1_000).take_while(|_| submit().is_ready()).count() as u64;
        assert!((20..200).contains(&taken) && committed(&workload) == taken, "{taken}");
        scope(|s| {
            s.spawn(|| drop(workload.store.submit(|tx| workload.step_in(tx))));
            sleep(A_WHILE);
            assert_eq!(committed(&workload), taken);
            drop(held);
        });
        assert_eq!(committed(&workload), taken + 1);
    }
}

fn tell(tx: &mut Transaction, sender: &Sender<u64>, step: u64) -> StmResult<u64> {
    let sender = sender.clone();
    tx.after_commit(move || sender.send(step).unwrap());
    Ok(step)
}

#[test]
fn a_task_is_suspended_during_its_sync_and_then_runs_its_actions_wherever_it_is() {
    let _turn = test_turns::shared();
    let ((disk, workload), (sender, told), task) = (open(Synced), mpsc::channel(), Task::new());
    let step = |tx: &mut _| workload.step_in(tx).and_then(|step| tell(tx, &sender, step));
    let mut future = pin!(workload.store.atomically_async(step));

    let held = disk.hold_syncs("log");
    assert!(task.poll(&mut future).is_pending());
    eventually(|| disk.state().waiting_syncs == 1);
    assert!(task.poll(&mut future).is_pending() && !task.was_woken());
    drop(held);
    eventually(|| task.was_woken());
    assert!(told.try_recv().is_err());
    assert!(matches!(
        scope(|s| s.spawn(|| task.poll(&mut future)).join().unwrap()),
        Poll::Ready(Ok(1))
    ));
    assert!(told.try_iter().eq([1]) && safe(&disk) == 1);
}

#[test]
fn abandoned_actions_run_once_after_the_sync_and_before_the_store_closes() {
    let _turn = test_turns::shared();
    let ((disk, workload), (sender, told)) = (open(Synced), mpsc::channel());
    let step = |tx: &mut Transaction| {
        tx.after_commit(|| sleep(A_WHILE));
        tx.after_commit(|| std::panic::resume_unwind(Box::new(())));
        workload.step_in(tx).and_then(|step| tell(tx, &sender, step))
    };
    let held = disk.hold_syncs("log");
    drop(workload.store.submit(step).unwrap());
    assert!(Task::new().poll(&mut pin!(workload.store.atomically_async(step))).is_pending());
    sleep(2 * A_WHILE);
    assert!(told.try_recv().is_err());
    drop(held);
    drop(workload);
    assert!(told.try_iter().eq([1, 2]));
}

#[test]
fn an_action_that_is_not_send_runs_on_its_thread_after_the_sync() {
    let _turn = test_turns::shared();
    let ((disk, workload), (sender, told)) = (open(Synced), mpsc::channel());
    let step = |tx: &mut Transaction| {
        let local = Rc::new((sender.clone(), std::thread::current().id()));
        tx.after_commit(move || local.0.send(local.1 == std::thread::current().id()).unwrap());
        workload.step_in(tx)
    };
    scope(|s| {
        let _held = disk.hold_syncs("log");
        s.spawn(|| drop(workload.store.submit(step)));
        s.spawn(|| {
            assert!(Task::new().poll(&mut pin!(workload.store.atomically_async(step))).is_ready())
        });
        eventually(|| committed(&workload) == 2);
        sleep(A_WHILE);
        assert!(told.try_recv().is_err());
    });
    assert!(told.try_iter().eq([true; 2]));
}

#[test]
fn a_failed_sync_fails_what_is_pending_and_drops_its_actions() {
    let _turn = test_turns::shared();
    let ((disk, workload), (sender, told)) = (open(Synced), mpsc::channel());
    let step = |tx: &mut _| workload.step_in(tx).and_then(|step| tell(tx, &sender, step));
    let held = disk.hold_syncs("log");
    let [waited, awaited, dropped] = [(); 3].map(|()| workload.store.submit(step).unwrap());
    eventually(|| disk.state().waiting_syncs == 1);
    let operations = disk.state().operations;
    disk.state().fails_at = Some(operations);
    drop((dropped, held));
    assert!(matches!(
        [waited.wait(), block_on(awaited)],
        [Err(Error::Io { .. }), Err(Error::Io { .. })]
    ));
    assert!(matches!(workload.store.submit(step), Err(Error::Stopped { .. })));
    drop((workload, sender));
    assert_eq!(told.recv().ok(), None);
}
