//! What an operator can ask of a running service.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(windows, allow(dead_code))]
pub enum ServiceSignal {
    Stop,
    Reload,
    Report,
}
