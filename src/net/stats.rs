//! What a session has done so far.

/// The counts of one session, from [`SessionHandle::stats`](super::SessionHandle::stats).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SessionStats {
    /// Bytes of the client's that were written to the port, less those discarded from it at the end.
    pub bytes_to_port: u64,
    /// Bytes of the port's input that were passed on towards the client.
    pub bytes_to_client: u64,
    /// Bytes of the client's that were lost because the line stalled, the port hung up or the
    /// session was cut short. What the client purged, or sent while read-only, does not count.
    pub bytes_unsent: u64,
    /// The client has closed its side of the stream. The session may still be sending its output.
    pub client_has_closed: bool,
}
