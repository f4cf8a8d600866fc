//! Waiting on several channels: which arm is chosen, and when.

use kit::channel::{CAPACITIES, open};
use kit::threads::{panic_message, wait_until};
use latchless::channel::{RecvError, Select, bounded, never, select, select_biased, unbounded};
use std::time::{Duration, Instant};

#[test]
fn each_ready_receiver_is_as_likely_wherever_it_stands() {
    const WAITS: usize = 9_000;
    let channels = [(); 10].map(|()| unbounded());
    let build = || {
        let receivers = channels.iter().enumerate();
        receivers.fold(Select::new(), |select, (at, (_, from))| select.recv(from, move |_| at))
    };
    let mut kept = build();
    for wait in [&mut || build().wait(), &mut || kept.wait()] as [&mut dyn FnMut() -> usize; 2] {
        let mut wins = [0; 10];
        [0, 1, 9].iter().for_each(|&at| (0..WAITS).for_each(|_| channels[at].0.send(()).unwrap()));
        (0..WAITS).for_each(|_| wins[wait()] += 1);
        // That is over ten standard deviations either way.
        assert!([0, 1, 9].iter().all(|&at| (2_500..3_500).contains(&wins[at])), "{wins:?}");
    }
}

#[test]
fn it_wakes_for_a_message_or_a_hang_up_on_any_receiver() {
    for capacity in CAPACITIES {
        let ((_quiet, from_quiet), (sender, receiver)) = (bounded::<String>(0), open(capacity));
        let mut select = Select::new()
            .recv(&from_quiet, |_| panic!())
            .recv(&receiver, |it| it)
            .recv(&receiver, |it| it);
        let start = Instant::now();
        assert_eq!(
            (select.try_wait(), select.wait_timeout(Duration::from_millis(5))),
            (None, None)
        );
        assert!(
            start.elapsed() >= Duration::from_millis(5) && select.wait_deadline(start).is_none()
        );
        std::thread::spawn(move || {
            wait_until(|| sender.try_send(1).is_ok());
            sender.send(2).unwrap();
            std::thread::sleep(Duration::from_millis(5));
        });
        assert_eq!([(); 4].map(|()| select.wait()), [Ok(1), Ok(2), Err(RecvError), Err(RecvError)]);
    }
}

#[test]
fn with_no_receiver_only_a_timeout_ends_it() {
    assert_eq!(Select::<u8>::new().wait_timeout(Duration::from_millis(1)), None);
    assert!(panic_message(|| Select::default().wait()).contains("needs a receiver"));
}

#[test]
fn the_macro_is_fair_and_the_biased_forms_take_the_first() {
    let ((sender, receiver), (other, _kept)) = (unbounded(), unbounded());
    (0..9_000).for_each(|_| sender.send(()).unwrap());
    let mut wins = [0; 3];
    for _ in 0..9_000 {
        select! {
            recv(receiver) -> _ => wins[0] += 1,
            send(other, ()) -> _ => wins[1] += 1,
            recv(never::<u8>()) -> _ => panic!(),
            send(other, ()) -> _ => wins[2] += 1,
        }
    }
    assert!(wins.iter().all(|wins| (2_500..3_500).contains(wins)), "{wins:?}");
    let mut built = Select::biased().recv(&receiver, |_| 0).send(&other, || (), |_| 1);
    while receiver.len() > 1 {
        assert_eq!(
            (built.wait(), select_biased! { recv(receiver) -> _ => 0, send(other, ()) -> _ => 1 }),
            (0, 0)
        );
    }
    receiver.drain();
    assert_eq!(built.try_wait(), Some(1));
}
