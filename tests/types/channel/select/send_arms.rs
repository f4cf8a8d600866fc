//! A select's send arms, which make their message only once they are chosen.

use kit::channel::{CAPACITIES, Task, block_on, full, open, waiting};
use kit::threads::{panic_message, wait_until};
use latchless::channel::{
    Receiver, Select, SendError, Sender, TrySendError, bounded, never, select, select_biased,
};
use std::task::Poll::{Pending, Ready};
use std::thread;
use std::time::Duration;

const SOON: Duration = Duration::from_millis(5);

fn send<T>(sender: &Sender<T>, message: impl FnOnce() -> T) -> Result<(), SendError<T>> {
    select! {
        send(sender, message()) -> sent => sent,
        recv(never::<u8>()) -> _ => unreachable!(),
    }
}

/// Every way to receive one message, by waiting or by polling.
const RECEIVES: [fn(&Receiver<u32>) -> u32; 5] = [
    |from| from.recv().unwrap(),
    |from| block_on(from.recv_async()).unwrap(),
    |from| Select::new().recv(from, Result::unwrap).wait(),
    |from| polled(|| from.try_recv().ok()),
    |from| {
        polled(
            || select! { recv(from) -> it => it.ok(), recv(never::<u8>()) -> _ => None, default => None },
        )
    },
];

fn polled(mut poll: impl FnMut() -> Option<u32>) -> u32 {
    let mut found = None;
    wait_until(|| (found = poll(), found.is_some()).1);
    found.unwrap()
}

#[test]
fn it_meets_every_kind_of_receiver_whichever_comes_first() {
    for (capacity, recv) in CAPACITIES.into_iter().flat_map(|it| RECEIVES.map(|recv| (it, recv))) {
        for [sender_delay, receiver_delay] in [[SOON, Duration::ZERO], [Duration::ZERO, SOON]] {
            let (sender, receiver) = open(capacity);
            thread::scope(|s| {
                s.spawn(|| {
                    (thread::sleep(sender_delay), (0..9).for_each(|n| send(&sender, || n).unwrap()))
                });
                thread::sleep(receiver_delay);
                assert!((0..9).all(|n| recv(&receiver) == n));
            });
        }
    }
}

#[test]
fn an_arm_that_is_not_chosen_makes_no_message_and_keeps_nothing() {
    for capacity in [0, 1, 5] {
        let (sender, receiver) = full(capacity);
        let mut select = Select::new().send(&sender, || panic!(), drop);
        assert_eq!((select.try_wait(), select.wait_timeout(SOON)), (None, None));
        assert_eq!(receiver.try_iter().count(), capacity);
        assert!((0..capacity).all(|_| sender.try_send(1).is_ok()));
    }
}

#[test]
fn a_chosen_arm_holds_exactly_one_slot() {
    fn check<T: Default>() {
        let (sender, receiver) = bounded::<T>(3);
        let third = || {
            assert!(!sender.is_full() && sender.try_send(T::default()).is_ok() && sender.is_full());
            assert!(sender.try_send(T::default()).is_err_and(|error| error.is_full()));
            assert!(Select::new().send(&sender, || panic!(), drop).try_wait().is_none());
            assert!(receiver.try_recv().is_ok() && sender.try_send(T::default()).is_ok());
            T::default()
        };
        for _ in 0..4 {
            assert!(
                send(&sender, || (assert!(send(&sender, third).is_ok()), T::default()).1).is_ok()
            );
            assert_eq!(receiver.drain().len(), 3);
        }
    }
    (check::<u64>(), check::<String>(), check::<()>()).0
}

#[test]
fn a_message_that_panics_gives_its_slot_to_a_waiting_sender() {
    let ((sender, receiver), task) = (bounded(1), Task::new());
    let mut behind = sender.send_async(1);
    let message = || {
        assert!(task.poll(&mut behind).is_pending());
        panic!("no message")
    };
    assert_eq!(panic_message(|| _ = send(&sender, message)), "no message");
    assert!(task.was_woken() && task.poll(&mut behind) == Ready(Ok(())));
    assert!(receiver.try_iter().eq([1]));
}

#[test]
fn a_message_that_panics_leaves_its_receiver_waiting() {
    for recv in RECEIVES {
        let (sender, receiver) = bounded(0);
        thread::scope(|s| {
            let receiving = s.spawn(|| recv(&receiver));
            assert_eq!(panic_message(|| _ = send(&sender, || panic!("no message"))), "no message");
            sender.send(7).unwrap();
            assert_eq!(receiving.join().unwrap(), 7);
        });
    }
}

#[test]
fn a_hang_up_gives_the_message_back_even_while_that_is_made() {
    for capacity in CAPACITIES {
        let (sender, receiver) = open(capacity);
        let [_task] = waiting([receiver.recv_async()]);
        assert_eq!(send(&sender, || (receiver.close(), 7).1), Err(SendError(7)));
        assert_eq!(send(&sender, || 8), Err(SendError(8)));
        assert!(receiver.recv().is_err());
    }
    let (sender, receiver) = bounded(0);
    thread::scope(|s| {
        s.spawn(|| assert!(receiver.recv().is_err()));
        assert_eq!(send(&sender, || (sender.close(), 7).1), Err(SendError(7)));
    });
    for capacity in [0, 1] {
        let (sender, receiver) = full(capacity);
        thread::spawn(move || (thread::sleep(SOON), drop(receiver)));
        assert_eq!(send(&sender, || 7), Err(SendError(7)));
    }
}

#[test]
fn a_select_never_meets_itself_but_anyone_else_can() {
    let (sender, receiver) = bounded(0);
    let either = |timeout| {
        select! {
            send(sender, 1) -> _ => Some(0),
            recv(receiver) -> message => message.ok(),
            default(timeout) => None,
        }
    };
    assert_eq!((either(Duration::ZERO), either(SOON)), (None, None));
    thread::scope(|s| {
        let other = s.spawn(|| [(); 3].map(|()| either(Duration::MAX).unwrap()));
        wait_until(|| sender.try_send(2).is_ok());
        wait_until(|| receiver.try_recv() == Ok(1));
        let own = either(Duration::MAX).unwrap();
        assert_eq!(other.join().unwrap(), [2, 0, 1 - own]);
    });
    #[cfg(unix)]
    {
        let before = kit::threads::thread_cpu_time();
        either(80 * SOON);
        assert!(kit::threads::thread_cpu_time() - before < 10 * SOON);
    }
}

#[test]
fn a_task_that_is_owed_a_message_takes_no_other() {
    let (sender, receiver) = bounded(0);
    let ([(task, mut recv)], mut other) = (waiting([receiver.recv_async()]), sender.send_async(2));
    let message = || {
        assert!(task.poll(&mut other).is_pending() && task.poll(&mut recv).is_pending());
        assert_eq!(sender.try_send(3), Err(TrySendError::Full(3)));
        task.was_woken();
        1
    };
    send(&sender, message).unwrap();
    assert!(task.was_woken());
    assert_eq!((task.poll(&mut recv), task.poll(&mut other)), (Ready(Ok(1)), Pending));
    assert_eq!(receiver.try_recv(), Ok(2));
}

#[test]
fn on_a_rendezvous_it_takes_its_turn_among_other_senders() {
    for recv in RECEIVES {
        let ((sender, receiver), task) = (bounded(0), Task::new());
        thread::scope(|s| {
            s.spawn(|| send(&sender, || 1).unwrap());
            // There is always another offer, which is younger than the arm once that waits.
            let mut offers = Vec::new();
            wait_until(|| {
                offers.push(sender.send_async(0));
                assert!(task.poll(offers.last_mut().unwrap()).is_pending());
                recv(&receiver) == 1
            });
        });
    }
}

/// The job wakes only the select, which then waits for a message that needs the job done.
#[test]
fn a_select_that_waits_for_a_promised_message_passes_its_wake_up_on() {
    for _ in 0..10 {
        let ((meet, meeting), (jobs, inbox), (answer, answers)) =
            (bounded(0), bounded(1), bounded(1));
        thread::scope(|s| {
            s.spawn(|| {
                let work = |job| (answer.send(job).unwrap(), meeting.recv()).1;
                select_biased! { recv(meeting) -> it => it, recv(inbox) -> job => work(job.unwrap()) }
            });
            thread::sleep(SOON);
            s.spawn(|| inbox.iter().for_each(|job| answer.send(job).unwrap()));
            thread::sleep(SOON);
            jobs.send(7).unwrap();
            assert_eq!(select! { send(meet, answers.recv().unwrap()) -> sent => sent }, Ok(()));
            jobs.close();
        });
    }
}
