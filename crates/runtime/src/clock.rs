//! Time, where the standard library has no word for it.

use std::time::{Duration, Instant, SystemTime};

/// The wall clock. Only SyncBA, the `paper` plan and trial reports read it.
pub fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// Between half of `period` and all of it, so that processes that start together drift apart.
pub(crate) fn jittered(period: Duration) -> Duration {
    period.mul_f64(rand::random_range(0.5..=1.0))
}

/// How long the caller of `request` will wait, if it has set a deadline.
pub fn time_left<T>(request: &tonic::Request<T>) -> Option<Duration> {
    let header = request.metadata().get("grpc-timeout")?.to_str().ok()?;
    let (amount, unit) = header.split_at_checked(header.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(amount.parse().ok()?)
}

/// Keeps a warning that a peer can provoke from filling the log.
#[derive(Debug, Default)]
pub(crate) struct Throttle(Option<Instant>);

impl Throttle {
    const PERIOD: Duration = Duration::from_secs(5);

    pub fn allows(&mut self) -> bool {
        self.allows_every(Self::PERIOD)
    }

    pub fn allows_every(&mut self, period: Duration) -> bool {
        let allowed = self.0.is_none_or(|last| last.elapsed() >= period);
        if allowed {
            self.0 = Some(Instant::now());
        }
        allowed
    }
}
