//! How long a write may wait before it begins.

use std::time::{Duration, Instant};

use crate::runtime::{Error, Result, Workers};

#[derive(Clone, Copy)]
pub struct Deadline<'a> {
    start: Instant,
    timeout: Duration,
    /// Hears of the wait, and so can stop it.
    workers: Workers<'a>,
}

impl<'a> Deadline<'a> {
    /// Without a `timeout`, only the host ends the wait.
    pub fn after(timeout: Option<Duration>, workers: Workers<'a>) -> Self {
        Self { start: Instant::now(), timeout: timeout.unwrap_or(Duration::MAX), workers }
    }

    /// As much of `duration` as is left.
    pub(super) fn limit(&self, duration: Duration) -> Duration {
        duration.min(self.timeout.saturating_sub(self.start.elapsed()))
    }

    /// Refuses to wait any longer if the time is up. `obstacle` says what is in the way.
    pub(super) fn check(&self, obstacle: &str) -> Result<()> {
        if self.start.elapsed() >= self.timeout {
            let seconds = self.timeout.as_secs_f64();
            return Err(Error::Busy(format!(
                "{obstacle}, so nothing was written after a wait of {seconds} s"
            )));
        }
        self.workers.report("waiting", 0, 0)
    }
}
