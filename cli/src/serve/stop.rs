//! Asking a port's tasks to finish by a deadline.

use std::future::pending;

use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

/// Holds the deadline once there is one. It can be moved closer.
#[derive(Clone)]
pub struct Stop(pub watch::Receiver<Option<Instant>>);

impl Stop {
    /// Waits until a stop has been asked for, and returns its deadline.
    pub async fn requested(&self) -> Instant {
        let deadline = self.0.clone().wait_for(Option::is_some).await.ok().and_then(|it| *it);
        deadline.unwrap_or_else(Instant::now)
    }

    /// Waits until the deadline has passed.
    pub async fn overdue(&self) {
        let mut deadline = self.requested().await;
        loop {
            let mut changes = self.0.clone();
            let moved = async {
                let moved =
                    changes.wait_for(|now| *now != Some(deadline)).await.ok().and_then(|it| *it);
                match moved {
                    Some(closer) => closer,
                    None => pending().await,
                }
            };
            match timeout_at(deadline, moved).await {
                Ok(closer) => deadline = closer,
                Err(_) => return,
            }
        }
    }
}
