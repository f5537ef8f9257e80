//! The plain types that the system's functions take and give.

/// An entry in macOS's I/O Registry.
#[cfg(all(any(target_os = "macos", test), feature = "discovery"))]
pub(crate) trait RegistryEntry: Sized {
    fn parent(&self) -> Option<Self>;
    fn name(&self) -> Option<String>;
    /// Whether it is of `class` or a subclass.
    fn is(&self, class: &str) -> bool;
    fn text(&self, key: &str) -> Option<String>;
    fn number(&self, key: &str) -> Option<i64>;
}

/// The type of a termios flag word.
pub(crate) type Flags = nix::libc::tcflag_t;

/// What is behind a descriptor, as far as that changes how it is handled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// The end of a pty that has a path and acts as the terminal.
    PtySlave,
    /// The other end. Writing to it succeeds even when the slave is gone.
    PtyMaster,
    /// A chip whose driver can say at once whether its last bit has left.
    #[cfg_attr(not(any(target_os = "linux", target_os = "android")), allow(dead_code))]
    Uart,
    /// Anything else, such as a USB adapter.
    Other,
}

impl Kind {
    pub(crate) fn is_pty(self) -> bool {
        matches!(self, Self::PtySlave | Self::PtyMaster)
    }
}

/// What the system says of a terminal's driver.
#[derive(Debug)]
pub(crate) struct Identity {
    pub(crate) driver: Option<String>,
    /// The kernel's name for the terminal, without its number.
    pub(crate) family: String,
    /// Whether the driver is built on the kernel's common code for UARTs.
    pub(crate) serial_core: bool,
    /// Whether the terminal is part of a USB device.
    pub(crate) usb: bool,
    pub(crate) kernel: (u32, u32),
}

/// How the line discipline hands out input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct InputMode {
    /// Input is delivered by lines, and a read of 0 bytes may be the EOF character.
    pub(crate) canonical: bool,
    /// VMIN is 0, so a read of 0 bytes may mean only that there is nothing to read.
    pub(crate) may_read_nothing: bool,
    /// A read that does not fill its buffer has emptied the queue.
    pub(crate) reads_all: bool,
    /// PARMRK is on.
    pub(crate) marked: bool,
}
