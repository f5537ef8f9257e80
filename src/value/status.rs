//! What a driver reports of its modem lines and its traffic.

/// A modem line that the far end drives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Line {
    /// Clear to send.
    Cts,
    /// Data set ready.
    Dsr,
    /// Data carrier detect.
    Dcd,
    /// Ring indicator.
    Ri,
}

/// The modem lines at one moment. `true` is asserted, which on a TTL pin is low.
///
/// For a test of your own, start from the default, in which no line is asserted, and set fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModemLines {
    /// Clear to send, an input.
    #[doc(alias = "TIOCM_CTS")]
    pub cts: bool,
    /// Data set ready, an input.
    #[doc(alias = "TIOCM_DSR")]
    pub dsr: bool,
    /// Data carrier detect, an input.
    #[doc(alias("TIOCM_CD", "TIOCM_CAR"))]
    pub dcd: bool,
    /// Ring indicator, an input.
    #[doc(alias("TIOCM_RI", "TIOCM_RNG"))]
    pub ri: bool,
    /// Data terminal ready, an output.
    #[doc(alias = "TIOCM_DTR")]
    pub dtr: bool,
    /// Request to send, an output.
    #[doc(alias = "TIOCM_RTS")]
    pub rts: bool,
    /// The driver's count of changes on CTS, DSR, DCD and RI, or zeros if it keeps none.
    pub(crate) edges: [u32; 4],
}

impl ModemLines {
    /// Returns the inputs that changed between `earlier` and this reading.
    ///
    /// Where the driver counts changes, that includes a line that has pulsed and is back at its
    /// old level.
    pub fn changed_since(&self, earlier: &ModemLines) -> Vec<Line> {
        let pairs = self.inputs().into_iter().zip(earlier.inputs());
        let changed = pairs.filter(|(now, then)| now != then);
        changed.map(|((line, ..), _)| line).collect()
    }

    fn inputs(&self) -> [(Line, bool, u32); 4] {
        [
            (Line::Cts, self.cts, self.edges[0]),
            (Line::Dsr, self.dsr, self.edges[1]),
            (Line::Dcd, self.dcd, self.edges[2]),
            (Line::Ri, self.ri, self.edges[3]),
        ]
    }
}

/// The driver's running totals.
///
/// They start when the device appears, not when it is opened, and they wrap, so compare two
/// readings with [`u32::wrapping_sub`]. What a driver does not count stays at zero: Linux's
/// CDC-ACM driver, for one, counts errors and breaks but not bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Bytes received.
    pub received: u32,
    /// Bytes sent.
    pub sent: u32,
    /// Characters without a proper stop bit.
    pub framing_errors: u32,
    /// Characters with the wrong parity.
    pub parity_errors: u32,
    /// Times that the chip lost input because the driver was too slow.
    pub overruns: u32,
    /// Times that the kernel lost input because its buffer was full.
    pub buffer_overruns: u32,
    /// Breaks received.
    pub breaks: u32,
}
