//! A null-modem cable between two [`Uart`]s, and the lock under which they are used.
//!
//! It carries data, parity, breaks, RTS to CTS, and DTR to DSR and DCD. Bytes cross it whole even
//! if the speeds at its ends differ.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::{Inputs, Outputs, Symbol, Uart};

/// A fast line is looked at this often, and not after every character.
const TICK: Duration = Duration::from_millis(2);

/// A request whose data has not come in this time has been given up by the host.
const ABANDONED: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
struct State {
    uarts: [Uart; 2],
    /// Whether there is anything at the second end.
    joined: bool,
    /// Whether each end's break has been passed to the other.
    break_seen: [bool; 2],
    /// The number of requests that the host may believe done, but that have not been carried out.
    pending: usize,
}

impl State {
    /// Brings both ends up to the present.
    fn advance(&mut self) {
        let now = Instant::now();
        // What the second end sends may be an XON, for which the first has been waiting.
        for side in [0, 1, 0] {
            let [first, second] = &mut self.uarts;
            let (this, other) = if side == 0 { (first, second) } else { (second, first) };
            let seen = std::mem::replace(&mut self.break_seen[side], this.in_break);
            if this.in_break && !seen {
                this.breaks_sent += 1;
                other.receive(Symbol::Break);
            }
            if self.joined {
                let Outputs { dtr, rts } = other.outputs();
                this.inputs = Inputs { cts: rts, dsr: dtr, dcd: dtr, ri: false };
            }
            this.transmit(now, self.joined.then_some(other));
        }
    }
}

/// Where an adapter is plugged in.
#[derive(Clone, Debug, Default)]
pub struct End {
    shared: Arc<(Mutex<State>, Condvar)>,
    side: usize,
}

impl End {
    /// An end with no cable. A test plays the device, and begins with CTS, DSR and DCD on.
    pub fn loose() -> Self {
        let end = Self::default();
        end.with(|uart| uart.inputs = Inputs { cts: true, dsr: true, dcd: true, ri: false });
        end
    }

    pub fn pair() -> [Self; 2] {
        let end = Self::default();
        end.lock().joined = true;
        [0, 1].map(|side| Self { side, ..end.clone() })
    }

    /// Looks at this end as it is now, or changes it.
    pub fn with<T>(&self, act: impl FnOnce(&mut Uart) -> T) -> T {
        let waited = self.shared.1.wait_timeout_while(self.lock(), ABANDONED, |s| s.pending > 0);
        self.change(waited.unwrap_or_else(PoisonError::into_inner).0, act)
    }

    /// Carries out a request that has data. The host takes it for done as soon as `fetch` has that
    /// data, so nobody may look in between.
    pub(super) fn with_fetched<D>(
        &self,
        fetch: impl FnOnce() -> D,
        act: impl FnOnce(&mut Uart, D),
    ) {
        self.lock().pending += 1;
        let data = fetch();
        let mut state = self.lock();
        state.pending -= 1;
        self.change(state, |uart| act(uart, data));
    }

    /// Waits until `look` finds something, or the adapter is unplugged.
    pub(super) fn wait_for<T>(&self, mut look: impl FnMut(&mut Uart) -> Option<T>) -> Option<T> {
        let mut state = self.lock();
        loop {
            state.advance();
            let uart = &mut state.uarts[self.side];
            if !uart.plugged {
                return None;
            }
            if let Some(found) = look(uart) {
                return Some(found);
            }
            let next = state.uarts.iter().filter_map(|uart| uart.done_at).min();
            let pause = next.map_or(Duration::MAX, |next| (next - Instant::now()).max(TICK));
            let waited = self.shared.1.wait_timeout(state, pause);
            state = waited.unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    fn change<T>(&self, mut state: MutexGuard<'_, State>, act: impl FnOnce(&mut Uart) -> T) -> T {
        state.advance();
        let result = act(&mut state.uarts[self.side]);
        state.advance();
        drop(state);
        self.shared.1.notify_all();
        result
    }

    /// A test that fails while it holds the lock must still be able to unplug.
    fn lock(&self) -> MutexGuard<'_, State> {
        self.shared.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
