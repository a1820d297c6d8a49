//! Runs tasks on several threads while the calling thread keeps the host informed.
//!
//! Threads live for one call. A pool would not survive a fork, and would make a short query wait
//! behind another thread's build.

use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use super::{Error, Mutex, Result};

/// How often the calling thread reports while it waits for the others.
const PATIENCE: Duration = Duration::from_millis(20);

/// How far one stage of a long call has come.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    pub stage: &'static str,
    pub done: usize,
    pub total: usize,
}

/// Hears of progress, on the calling thread only. An error stops the call.
type Watch<'a> = &'a dyn Fn(Progress) -> Result<()>;

/// A long task calls this often, and passes an error on.
pub type CancelCheck<'a> = &'a dyn Fn() -> Result<()>;

#[derive(Clone, Copy)]
pub struct Workers<'a> {
    threads: usize,
    watch: Watch<'a>,
}

impl<'a> Workers<'a> {
    pub fn new(threads: usize, watch: Watch<'a>) -> Self {
        Self { threads: threads.max(1), watch }
    }

    /// The calling thread alone, unwatched.
    pub fn inline() -> Self {
        Self::new(1, &|_| Ok(()))
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    pub fn report(&self, stage: &'static str, done: usize, total: usize) -> Result<()> {
        (self.watch)(Progress { stage, done, total })
    }

    /// The results of `run` on each task, in order, or the error of the earliest task that failed.
    pub fn map<Task, T: Send>(
        &self,
        stage: &'static str,
        tasks: impl ExactSizeIterator<Item = Task> + Send,
        run: impl Fn(Task) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        self.map_long(stage, tasks, |task, _| run(task))
    }

    /// [`Self::map`] for tasks that need workers. A single one gets these, and each of several gets the
    /// thread that it runs on.
    pub fn map_each<Task, T: Send>(
        &self,
        stage: &'static str,
        tasks: impl ExactSizeIterator<Item = Task> + Send,
        run: impl Fn(Task, Workers) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        if tasks.len() <= 1 {
            return tasks.map(|task| run(task, *self)).collect();
        }
        self.map_long(stage, tasks, |task, check_cancel| {
            run(task, Workers::new(1, &|_| check_cancel()))
        })
    }

    /// [`Self::map`] for tasks that may take long, and so call a [`CancelCheck`].
    pub fn map_long<Task, T: Send>(
        &self,
        stage: &'static str,
        tasks: impl ExactSizeIterator<Item = Task> + Send,
        run: impl Fn(Task, CancelCheck) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let total = tasks.len();
        if total <= 1 {
            return tasks.map(|task| run(task, &|| self.report(stage, 0, 1))).collect();
        }
        let queue = Mutex::new(tasks.enumerate());
        let (done, failed) = (AtomicUsize::new(0), AtomicBool::new(false));
        let obey = || if failed.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) };
        let report = || obey().and_then(|()| self.report(stage, done.load(Relaxed), total));
        let work = |check_cancel: CancelCheck| {
            let mut results = Vec::new();
            while !failed.load(Relaxed) {
                let Some((position, task)) = queue.lock().next() else { break };
                let result = run(task, check_cancel).and_then(|value| {
                    done.fetch_add(1, Relaxed);
                    check_cancel().map(|()| value)
                });
                failed.fetch_or(result.is_err(), Relaxed);
                results.push((position, result));
            }
            results
        };
        let mut results = thread::scope(|scope| {
            let (alive, departures) = mpsc::channel::<()>();
            let (work, obey) = (&work, &obey);
            // If the system refuses a thread, the others do its share.
            let helpers: Vec<_> = std::iter::repeat_n(alive, self.threads.min(total) - 1)
                .filter_map(|alive| {
                    let help = move || {
                        let _alive = alive;
                        work(obey)
                    };
                    thread::Builder::new().spawn_scoped(scope, help).ok()
                })
                .collect();
            let mut results = work(&report);
            while departures.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
                if let Err(error) = report() {
                    failed.store(true, Relaxed);
                    results.push((total, Err(error)));
                }
            }
            for helper in helpers {
                results.extend(helper.join().unwrap_or_else(|panic| resume_unwind(panic)));
            }
            results
        });
        // A task that was stopped must not hide the error that stopped it.
        results
            .sort_unstable_by_key(|(at, result)| (matches!(result, Err(Error::Interrupted)), *at));
        results.into_iter().map(|(_, result)| result).collect()
    }
}

/// `range` cut into consecutive pieces of at most `size`.
pub fn pieces(
    range: std::ops::Range<usize>,
    size: usize,
) -> impl ExactSizeIterator<Item = std::ops::Range<usize>> + Send {
    let (end, size) = (range.end, size.max(1));
    range.step_by(size).map(move |start| start..end.min(start + size))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::input;

    #[test]
    fn results_keep_the_order_of_tasks() {
        let squares = Workers::new(4, &|_| Ok(())).map("", 0..1000_u32, |n| Ok(n * n)).unwrap();
        assert_eq!(squares, (0..1000).map(|n| n * n).collect::<Vec<_>>());
    }

    #[test]
    fn the_earliest_error_wins() {
        let run = |n| if n >= 500 { Err(input!("{n}")) } else { Ok(()) };
        let error = Workers::new(4, &|_| Ok(())).map("", 0..1000, run).unwrap_err();
        assert_eq!(error.to_string(), "500");
    }

    #[test]
    fn the_watch_stops_the_work() {
        let started = AtomicUsize::new(0);
        let workers = Workers::new(1, &|_| Err(Error::Interrupted));
        let result = workers.map("", 0..1000, |_| Ok(started.fetch_add(1, Relaxed)));
        assert!(matches!(result, Err(Error::Interrupted)));
        assert_eq!(started.into_inner(), 1);
    }

    #[test]
    fn the_watch_stops_endless_tasks_on_any_thread() {
        let caller = thread::current().id();
        let (is_helping, workers) = (
            AtomicBool::new(false),
            Workers::new(2, &|it| {
                if it.done == 1 { Err(Error::Interrupted) } else { Ok(()) }
            }),
        );
        let result = workers.map_long("", 0..2, |_, check_cancel| {
            while thread::current().id() != caller {
                is_helping.store(true, Relaxed);
                check_cancel()?;
            }
            while !is_helping.load(Relaxed) {
                thread::yield_now();
            }
            Ok(())
        });
        assert!(matches!(result, Err(Error::Interrupted)));
    }
}
