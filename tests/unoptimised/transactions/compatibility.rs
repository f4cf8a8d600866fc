//! One program, compiled against `stm` 0.4 and against this crate.

macro_rules! program {
    ($module:ident, $stm:ident) => {
        mod $module {
            use $stm::*;

            #[derive(Clone, Debug)]
            struct Account {
                balance: TVar<i32>,
            }

            fn withdraw(tx: &mut Transaction, account: &Account, amount: i32) -> StmResult<i32> {
                account.balance.modify(tx, |balance| balance - amount)?;
                let left = tx.read(&account.balance)?;
                guard(left >= 0).map(|()| left)
            }

            #[test]
            fn behaves_the_same() {
                let account = Account { balance: TVar::new(10) };
                assert!(TVar::ref_eq(&account.balance, &account.clone().balance));
                assert_eq!(atomically(|tx| withdraw(tx, &account, 3)), 7);
                assert_eq!(
                    Transaction::with(|tx| optionally(tx, |tx| withdraw(tx, &account, 8))),
                    None
                );
                let either = |tx: &mut Transaction| {
                    tx.or(|tx| withdraw(tx, &account, 8), |tx| withdraw(tx, &account, 2))
                };
                assert_eq!(atomically(either), 5);
                assert_eq!(atomically::<i32, _>(|tx| account.balance.replace(tx, 1)), 5);
                atomically(|tx| tx.write(&account.balance, unwrap_or_retry(Some(2))?));
                assert_eq!(format!("{account:?}"), "Account { balance: TVar { value: 2 } }");

                let mut seen = Vec::new();
                let mut answers = vec![TransactionControl::Abort, TransactionControl::Retry];
                let control = |error| {
                    seen.push(error);
                    answers.pop().unwrap()
                };
                let failing = |tx: &mut Transaction| {
                    account.balance.write(tx, 9).and(Err::<(), _>(StmError::Failure))
                };
                assert_eq!(Transaction::with_control(control, failing), None);
                assert_eq!(seen, [StmError::Failure; 2]);
                assert_eq!(
                    Transaction::with_control(|_| TransactionControl::Abort, |_| retry::<()>()),
                    None
                );
                assert_eq!(account.balance.read_atomic(), 2);
            }
        }
    };
}

program!(original, stm);
program!(ours, latchless_stm);
