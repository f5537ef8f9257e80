//! The arguments of the line-control calls.

/// When new settings take effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum When {
    /// At once, even for output that is still queued.
    #[doc(alias = "TCSANOW")]
    Now,
    /// After all queued output has been sent.
    #[doc(alias = "TCSADRAIN")]
    Drained,
    /// After all queued output has been sent. Unread input is then thrown away.
    #[doc(alias = "TCSAFLUSH")]
    DrainedAndInputDiscarded,
}

/// Which of the kernel's queues to empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Queue {
    /// Bytes received but not read.
    #[doc(alias = "TCIFLUSH")]
    Input,
    /// Bytes written but not sent.
    #[doc(alias = "TCOFLUSH")]
    Output,
    /// Both queues.
    #[doc(alias = "TCIOFLUSH")]
    Both,
}

/// A manual act of flow control.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    /// Stop sending.
    #[doc(alias = "TCOOFF")]
    SuspendOutput,
    /// Undo `SuspendOutput`.
    #[doc(alias = "TCOON")]
    ResumeOutput,
    /// Send the STOP character, asking the far end to pause.
    #[doc(alias = "TCIOFF")]
    SendStop,
    /// Send the START character, asking the far end to go on.
    #[doc(alias = "TCION")]
    SendStart,
}
